/** `rename-command`, as connections meet it. The host's own calls, the log and replicas keep the real names. */
import { type ByteString, toByteString } from "../base/bytes.js";
import { inErrorText } from "../commands/arguments.js";
import { type Renames, upperCaseAscii } from "../config/compound-kinds.js";
import { type Args, UnknownCommandError } from "../engine/command-table.js";

export class ClientRenames {
  private readonly realNames = new Map<ByteString, ByteString>();
  private readonly hiddenNames: ReadonlySet<ByteString>;
  private readonly longestNameBytes: number;

  static of(renames: Renames): ClientRenames | undefined {
    return Object.keys(renames).length === 0 ? undefined : new ClientRenames(renames);
  }

  private constructor(renames: Renames) {
    this.hiddenNames = new Set(Object.keys(renames));
    for (const [real, renamed] of Object.entries(renames)) {
      if (renamed !== "") this.realNames.set(toByteString(renamed), real);
    }
    this.longestNameBytes = Math.max(...[...this.hiddenNames, ...this.realNames.keys()].map((name) => name.length));
  }

  /** The request under the command's real name. Throws if the client used that name. */
  resolve(args: Args): Args {
    if (args[0].length > this.longestNameBytes) return args;
    const name = upperCaseAscii(args[0]);
    const real = this.realNames.get(name);
    if (real !== undefined) return args.with(0, real);
    if (!this.hiddenNames.has(name)) return args;
    throw new UnknownCommandError(`ERR unknown command '${inErrorText(args[0])}', with args beginning with: `);
  }
}
