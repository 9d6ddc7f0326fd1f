/**
 * Standard output and standard error.
 *
 * Writes are synchronous, so a slow reader holds up the work instead of filling memory, and a closed pipe is an
 * exception (EPIPE) that unwinds through every cleanup on the way.
 */
import { writeSync } from "node:fs";
import { isatty } from "node:tty";
import { codeOf, UsageError } from "../../base/errors.js";
import { terminalText } from "../text/safe-text.js";
import { hideProgress } from "./progress.js";

const STDOUT = 1;
const FULL_PIPE_WAIT_MS = 1;
const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

const isStdoutTerminal = isatty(STDOUT);

const textOf = (lines: readonly string[]): string => lines.map((line) => `${terminalText(line)}\n`).join("");

export function writeFully(fd: number, bytes: Uint8Array): void {
  for (let written = 0; written < bytes.length; ) {
    try {
      written += writeSync(fd, bytes, written);
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") throw error;
      Atomics.wait(neverSignalled, 0, 0, FULL_PIPE_WAIT_MS);
    }
  }
}

export function writeStdout(bytes: Uint8Array): void {
  if (isStdoutTerminal) {
    hideProgress();
    process.stdout.write(Buffer.from(bytes)); // The stream knows a console's encoding, and may keep what it is given.
  } else writeFully(STDOUT, bytes);
}

/** For a format that holds keys and values as they are, whose escape codes a terminal would obey. */
export function refuseTerminal(format: string): void {
  if (!isStdoutTerminal) return;
  throw new UsageError(`${format} is raw bytes, and standard output is a terminal. Send it to a pipe or a file.`);
}

/** Prints lines on standard output. Control characters in them are shown as escapes. */
export function print(...lines: readonly string[]): void {
  writeStdout(Buffer.from(textOf(lines)));
}

/** What a subcommand says about an output. It gives way to the output itself, where that is "-". */
export function printSummary(outputPath: string | undefined, lines: readonly string[]): void {
  if (outputPath === "-") process.stderr.write(textOf(lines));
  else writeStdout(Buffer.from(textOf(lines)));
}

/** For a URL that was given where a file belongs. */
const withoutPasswords = (text: string): string => text.replace(/(\b(?:redis|valkey)[\w+]*:\/+)\S*@/gi, "$1");

/** One line on standard error, for a failure or for a remark that must stay out of the data. */
export function printError(message: string): void {
  hideProgress();
  process.stderr.write(`ebbdb: ${terminalText(withoutPasswords(message.trim()))}\n`);
}
