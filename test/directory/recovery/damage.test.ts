import { expect, test, vi } from "vitest";
import { basePath, DUMP, FOLDER, incrPath, MANIFEST, Machine, openForTest, stringsOf } from "../../support/disk.js";
import { tempDir } from "../../support/environment.js";

const SET_ASIDE = { onDamage: "set-aside", onWarning: () => {} };
const IF_PAGES = { ...SET_ASIDE, onDamage: { setAsideIfEveryKey: (key) => key.startsWith("page:") } };

/** It has keys in a base, a dump and an incr file. */
async function machineWith(baseKey = "page:0", lastKey = "page:3") {
  const machine = new Machine();
  await machine.run(async (cache) => {
    cache.set("page:1", "in the base");
    cache.set(baseKey, "1");
    await cache.rewrite();
    await cache.save();
    cache.set("page:2", "in the incr");
    await cache.flush();
    cache.set(lastKey, "1");
  });
  return machine;
}

const DAMAGE = Object.entries({
  "a value in the base": (machine) => machine.flipBit(basePath(2), machine.read(basePath(2)).indexOf("in the base")),
  "a length in the incr file": (machine) => machine.write(incrPath(2), machine.read(incrPath(2)).replace("$11", "$91")),
  "the manifest": (machine) => machine.write(MANIFEST, "rubbish"),
});

test.each(DAMAGE)("with damage in %s, it warns, starts empty, and keeps every file", async (_, damage) => {
  const machine = await machineWith();
  damage(machine);
  const before = Object.values(machine.files());
  await expect(machine.open()).rejects.toMatchObject({ code: "CORRUPT_FILE" });
  expect(await machine.run(stringsOf, { ...SET_ASIDE, readOnly: true })).toEqual({});
  const onWarning = vi.fn();
  const { setAside } = await machine.run((cache) => cache.set("new", "1") && cache.recovery, {
    ...IF_PAGES,
    onWarning,
  });
  expect(onWarning.mock.calls).toEqual([[expect.objectContaining({ message: expect.stringContaining(setAside[0]) })]]);
  expect(setAside).toEqual([`${FOLDER}.set-aside-1`, `${DUMP}.set-aside-1`]);
  expect([...Object.values(machine.files(setAside[0])), machine.read(setAside[1])]).toEqual(before);
  expect(await machine.run(stringsOf)).toEqual({ new: "1" });
});

test.each(DAMAGE)("with damage in %s, a key that is not the caller's keeps the refusal", async (_, damage) => {
  for (const machine of [await machineWith("session:1"), await machineWith("page:0", "session:1")]) {
    damage(machine);
    await expect(machine.open(IF_PAGES)).rejects.toMatchObject({ code: "CORRUPT_FILE" });
  }
});

test("a newer format and a failed read are not damage", async () => {
  const machine = await machineWith();
  const openForRead = vi.spyOn(machine.disk, "openForRead").mockImplementationOnce(() => {
    throw Object.assign(new Error("EIO"), { code: "EIO" });
  });
  await expect(machine.open(SET_ASIDE)).rejects.toMatchObject({ code: "DISK_FAILED" });
  openForRead.mockRestore();
  machine.write(basePath(2), machine.read(basePath(2)).replace(/^REDIS\d{4}/, "REDIS0079"));
  await expect(machine.open(SET_ASIDE)).rejects.toMatchObject({ code: "UNSUPPORTED_FILE" });
});

test("a replica sets its data aside before a master that came back empty wipes it, and keeps the latest copy", async () => {
  const dir = tempDir();
  let master = await openForTest();
  const { port } = await master.listen({ port: 0 });
  const replica = await openForTest({ dir, replicaOf: `redis://127.0.0.1:${port}`, onWarning: () => {} });
  for (const key of ["first", "second"]) {
    master.set(key, "1");
    await expect.poll(() => replica.keys()).toEqual([key]);
    await master.close();
    master = await openForTest();
    await master.listen({ port });
    await expect.poll(() => replica.keys(), { timeout: 10_000 }).toEqual([]);
    const copy = await openForTest({ dir, readOnly: true, dbfilename: "dump.rdb.set-aside-0", appenddirname: "none" });
    expect([copy.keys(), replica.recovery.setAside]).toEqual([[key], copy.recovery.files]);
  }
});
