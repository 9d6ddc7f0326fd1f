import { expect, test } from "vitest";
import { type Command, CommandTable } from "../../src/engine/command-table.js";

const command = (name: string): Command => ({ name, arity: -1, flags: [], summary: "", handler: () => name });

function tableOf(families: Record<string, string[]>) {
  const declared: string[] = [];
  const table = new CommandTable();
  for (const [hint, names] of Object.entries(families)) {
    table.addLater(new RegExp(`^${hint}`), (target) => {
      declared.push(hint);
      target.add("generic", names.map(command));
    });
  }
  return { table, declared };
}

test("a call declares only the family that its name hints at, and only once", () => {
  const { table, declared } = tableOf({ H: ["HGET"], X: ["XADD", "XLEN"], Z: ["ZADD"] });
  expect(table.resolve(["xAdd"]).command.name).toBe("XADD");
  expect(table.resolve(["xlen"]).command.name).toBe("XLEN");
  expect(declared).toEqual(["X"]);
});

test("a name that no hint matches is still found, and an unknown one is refused", () => {
  const { table } = tableOf({ H: ["HGET"], Z: ["BZPOPMIN"] });
  expect(table.resolve(["BZPOPMIN"]).command.name).toBe("BZPOPMIN");
  expect(() => table.resolve(["NOPE"])).toThrow("unknown command");
});

test("a subcommand is found although another family has declared its parent", () => {
  const { table } = tableOf({ F: ["FUNCTION DUMP"], E: ["FUNCTION LOAD"] });
  expect(table.resolve(["function", "load"]).command.name).toBe("FUNCTION LOAD");
  expect(() => table.resolve(["FUNCTION", "NOPE"])).toThrow("unknown subcommand");
});

test("a copy declares its families by itself, and all() declares every one", () => {
  const { table } = tableOf({ H: ["HGET"], Z: ["ZADD"] });
  expect(table.copy().all()).toHaveLength(2);
  expect(table.all()).toHaveLength(2);
});
