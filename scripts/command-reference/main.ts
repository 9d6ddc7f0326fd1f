/** Writes docs/commands.md. Run it from the project's root. */
import { writeFileSync } from "node:fs";
import { allCommands, renderReference } from "./render.js";

writeFileSync("docs/commands.md", renderReference(await allCommands()));
