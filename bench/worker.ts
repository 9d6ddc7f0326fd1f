/** Runs one trial in a process of its own, and prints its figures as JSON. */
import { type TrialName, trials } from "./trials/index.js";

const [name, ...args] = JSON.parse(process.argv[2]) as [TrialName, ...unknown[]];
const trial = trials[name] as (...args: unknown[]) => Promise<unknown>;
console.log(JSON.stringify(await trial(...args)));
