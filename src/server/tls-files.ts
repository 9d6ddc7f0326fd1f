import { readFile } from "node:fs/promises";
import { ConfigError, messageOf } from "../base/errors.js";
import { textFileLines, trimBlanks } from "../base/text-file.js";
import type { Settings } from "../config/settings.js";

export interface TlsFiles {
  readonly cert: string | undefined;
  readonly key: string | undefined;
  readonly ca: string | undefined;
}

async function readPem(directive: string, path: string | undefined): Promise<string | undefined> {
  if (path === undefined) return undefined;
  let text: string;
  try {
    text = textFileLines(await readFile(path))
      .map(trimBlanks)
      .filter(Boolean)
      .join("\n");
  } catch (cause) {
    throw new ConfigError(`Cannot read ${directive}: ${messageOf(cause)}`, { cause });
  }
  // Node takes a list of authorities in any other form for an empty one, and then trusts nobody without saying why.
  if (!text.includes("-----BEGIN ")) throw new ConfigError(`${directive} ${path} is not in PEM format.`);
  return text;
}

export async function readTlsFiles(settings: Readonly<Settings>): Promise<TlsFiles> {
  return {
    cert: await readPem("tls-cert-file", settings.tlsCertFile),
    key: await readPem("tls-key-file", settings.tlsKeyFile),
    ca: await readPem("tls-ca-cert-file", settings.tlsCaCertFile),
  };
}
