import { chmodSync, chownSync, mkdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { withOutputFile } from "../../../src/cli/io/output-file.js";
import { tempDir } from "../../support/environment.js";
import { fileOf } from "../samples.js";

function fileWithMode(mode, dir, name = `${mode}.rdb`) {
  const path = fileOf(name, "", dir);
  chmodSync(path, mode);
  return path;
}

async function modeOfCopy(inputPaths, path = join(dirname(inputPaths[0]), "out.rdb")) {
  const umask = process.umask(0o022);
  onTestFinished(() => void process.umask(umask));
  await withOutputFile(path, { inputPaths, force: true }, async () => {});
  return (statSync(path).mode & 0o777).toString(8);
}

describe.skipIf(process.platform === "win32")("an output's mode", () => {
  test.each([
    [[0o644], "644"],
    [[0o640], "640"],
    [[0o400], "600"],
    [[0o604], "600"],
    [[0o644, 0o600], "600"],
  ])("for inputs of modes %j is %s", async (modes, expected) => {
    const dir = tempDir();
    expect(await modeOfCopy(modes.map((mode) => fileWithMode(mode, dir)))).toBe(expected);
  });

  test("narrows that of a file it replaces", async () => {
    const dir = tempDir();
    fileWithMode(0o644, dir, "out.rdb");
    expect(await modeOfCopy([fileWithMode(0o600, dir)])).toBe("600");
  });

  test("counts the closed folder that an input lies in", async () => {
    const dir = tempDir();
    mkdirSync(join(dir, "closed"), { mode: 0o700 });
    expect(await modeOfCopy([fileWithMode(0o644, join(dir, "closed"))], join(dir, "out.rdb"))).toBe("600");
  });

  test.skipIf(process.getuid?.() !== 0)("gives nothing to a group that is not the input's", async () => {
    const input = fileWithMode(0o640, tempDir());
    chownSync(input, 0, 4321);
    expect(await modeOfCopy([input])).toBe("600");
  });
});
