import { messageOf } from "../../src/base/errors.js";

/** Prints each result as it comes, and counts them. */
export class Report {
  passed = 0;
  failed = 0;

  add(name: string, failure: string | undefined): void {
    if (failure === undefined) this.passed++;
    else this.failed++;
    console.log(failure === undefined ? `  ok    ${name}` : `  FAIL  ${name}\n${failure.replace(/^/gm, "        ")}`);
  }

  async check(name: string, work: () => Promise<unknown>): Promise<void> {
    this.add(name, await work().then(() => undefined, messageOf));
  }
}
