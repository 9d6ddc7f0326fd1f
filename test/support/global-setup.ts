import { execSync } from "node:child_process";

export default function buildPackage() {
  // SKIP_BUILD=1 saves a few seconds while working on tests that start no process.
  if (!process.env.SKIP_BUILD) execSync("npm run --silent build", { stdio: "inherit" });
}
