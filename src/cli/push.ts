import type { Command } from "commander";
import { UsageError } from "../base/errors.js";
import { openLink } from "../remote/open-link.js";
import { parseTarget } from "../resp/redis-url.js";
import { type ContentOptions, readContentsToCopy } from "./input/contents.js";
import { withSource } from "./input/source.js";
import { EXIT_FOUND } from "./io/failure.js";
import { print } from "./io/terminal.js";
import { addKeyOptions, KeyFilter, keepFunctionsOption } from "./key-filter.js";
import { addInputOptions, examples, pathArgument, serverNamed } from "./options.js";
import { acceptedVersionsOf, Sender } from "./push/sender.js";
import { Shipment } from "./push/shipment.js";

interface PushOptions extends ContentOptions {
  readonly replace?: boolean;
  readonly allowLoss?: boolean;
}

/** The server builds a large key before it replies. */
const REPLY_TIMEOUT_MS = 300_000;

const NOTES = `
Keys keep their deadlines, and expired ones are left out. Each key arrives whole
or not at all, so after an interruption, run it again. Needs the package ioredis.
A password may be in the URL or in REDISCLI_AUTH.`;

export function define(command: Command): void {
  command
    .addArgument(pathArgument())
    .argument("<URL>", "redis://HOST:PORT of a server or a Cluster node; also rediss://, redis+sentinel://")
    .option("--replace", "replace keys that the server already has (default: keep them)")
    .option("--allow-loss", "send a key without what the server is too old for, such as its fields' deadlines");
  addInputOptions(addKeyOptions(command).addOption(keepFunctionsOption()))
    .addHelpText("after", NOTES)
    .addHelpText(
      "after",
      examples(
        ["move a cache to a server or a Cluster", "push ./data redis://cache.example.com:6379"],
        ["put sessions back into database 2", "push dump.rdb rediss://cache.example.com/2 --match 'sess:*' --replace"],
      ),
    )
    .action(push);
}

async function push(path: string, url: string, options: PushOptions): Promise<void> {
  if (serverNamed(path) !== undefined && !url.includes("://")) {
    throw new UsageError("the first argument is a URL. Give the file or folder first: push PATH URL.");
  }
  const target = parseTarget(url);
  const password = target.password ?? (process.env.REDISCLI_AUTH || undefined);
  const shipment = await Shipment.create();
  try {
    const link = await openLink(url, { password, commandTimeoutMs: REPLY_TIMEOUT_MS });
    try {
      const destination = { versions: await acceptedVersionsOf(link), allowsLoss: options.allowLoss === true };
      const liveKeys = new KeyFilter({}, Date.now());
      await withSource(
        path,
        (source) => shipment.load(liveKeys.apply(readContentsToCopy(source, options)), destination),
        options,
      );
      const sender = new Sender(link, { replaces: options.replace === true, db: target.db });
      await sender.send(shipment);
      print(...sender.summary(liveKeys.expiredKeyCount));
      if (sender.refusedCount > 0) process.exitCode = EXIT_FOUND;
    } finally {
      await link.close();
    }
  } finally {
    await shipment.close();
  }
}
