import { helpGenerator } from "../generator.js";

const onlyKey = (draw) => [draw.key()];

/** Each answer describes the server's own memory. What must agree is whether there is one, and of which kind. */
const sameKindOfAnswer = { weight: 0.3, args: onlyKey, normalize: (reply) => (reply === null ? null : typeof reply) };

export const generators = {
  "OBJECT ENCODING": sameKindOfAnswer,
  "OBJECT REFCOUNT": sameKindOfAnswer,
  "OBJECT IDLETIME": sameKindOfAnswer,
  "OBJECT FREQ": { args: onlyKey, weight: 0.3 },
  "OBJECT HELP": helpGenerator,
};
