import { expect, test } from "vitest";
import { strictVisitor } from "../../../src/rdb/codec/strict-visitor.js";

test("a library of megabytes with no line end is reported, and a sound one is passed on", () => {
  const [problems, libraries] = [[], []];
  const visitor = strictVisitor({ functionLibrary: (code) => libraries.push(code) }, (each) => problems.push(each));
  visitor.functionLibrary(`#!lua${" name=a".repeat(300_000)}`);
  visitor.functionLibrary("#!lua name=a\r\nreturn");
  expect(problems).toEqual(["a function library does not start with #!lua name=NAME"]);
  expect(libraries).toEqual(["#!lua name=a\r\nreturn"]);
});
