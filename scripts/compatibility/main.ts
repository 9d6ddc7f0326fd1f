/** Writes docs/compatibility.md anew. The trials are a test, which otherwise checks that the page is current. */
import { execSync } from "node:child_process";

execSync("npx vitest run --mode slow test/compatibility --update", { stdio: "inherit" });
