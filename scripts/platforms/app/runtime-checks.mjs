/** What must hold on every runtime, against the installed package. */
import { finish } from "./harness.mjs";

for (const topic of ["data", "lock", "held-files", "sharing"]) await import(`./checks/${topic}.mjs`);
finish();
