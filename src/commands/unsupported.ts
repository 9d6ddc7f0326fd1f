/** Commands that are declared only to be refused with a reason. A replay stops at them as at an unknown command. */
import { type Command, UnknownCommandError } from "../engine/command-table.js";

export const vectorSetCommands =
  "VADD VCARD VDIM VEMB VGETATTR VINFO VISMEMBER VLINKS VRANDMEMBER VRANGE VREM VSETATTR VSIM".split(" ").map(
    (name): Command => ({
      name,
      arity: -1,
      flags: ["no_multi"],
      summary: "Always refused: vector sets belong to a Redis module.",
      handler() {
        throw new UnknownCommandError(
          `ERR ${name} is not supported: vector sets belong to a Redis module. Those in an RDB file are kept and written back`,
        );
      },
    }),
  );
