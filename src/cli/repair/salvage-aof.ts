/** Copies what is sound in a log's files into one AOF, with the base as its preamble. */
import { MAX_HEADER_BYTES, parseHeader } from "../../aof/batch-header.js";
import { type AofEnding, type AofProblem, AofReader } from "../../aof/reader.js";
import { formatTime } from "../../base/format-time.js";
import { startsLikeRdb } from "../../rdb/codec/format.js";
import type { RespReader } from "../../resp/reader.js";
import { CommandJudge, type Objection } from "../check/command-judge.js";
import { brokenHeaderProblem, problemAt } from "../check/findings.js";
import type { InputFile } from "../input/input-file.js";
import { kindOfContent, kindOfName } from "../input/recognize.js";
import type { Source } from "../input/source.js";
import { hasBadLineEnd } from "../input/text-mode.js";
import type { Output } from "../io/output.js";
import { Progress } from "../io/progress.js";
import { showCommand } from "../text/safe-text.js";
import { counted } from "../text/units.js";
import { CommandCopier, DATABASE_NUMBER } from "./command-copier.js";
import { restoreLineEnds } from "./line-ends.js";
import { chunksOf, withOriginalBytes } from "./original-bytes.js";
import { findCommands, findHeader, tracesIn } from "./resume.js";
import {
  copying,
  describeRange,
  leftOutAfterDamage,
  type Salvage,
  untilUnpackingFails,
  withTemporaryInput,
} from "./salvage.js";
import { salvageRdb } from "./salvage-rdb.js";

const MAX_SHOWN_TRACES = 10;
const AFTER_A_LOSS = "commands after a loss may build on what was lost; --stop-at-damage leaves them out";

export async function salvageAof(source: Source, salvage: Salvage): Promise<void> {
  const { findings } = salvage;
  const log = new LogSalvage(salvage);
  for (const [index, { file }] of source.parts.entries()) {
    const copy = async (seekable: InputFile): Promise<void> => {
      const isUsable = await withOriginalBytes(seekable, file.name, findings, (original) =>
        log.copyFile(original, file.name, index === 0),
      );
      log.hasStopped ||= !isUsable && salvage.stopsAtDamage;
    };
    if (log.hasStopped) findings.note(leftOutAfterDamage(file.name));
    else if (file.isSeekable) await copy(file);
    else await withTemporaryInput(copying(untilUnpackingFails(source.chunks(file), findings)), copy);
  }
}

/** Two wrong letters at most. No other command comes so close. */
const resemblesSelect = (name: string): boolean =>
  name.length === 6 && [...name.toUpperCase()].filter((letter, at) => letter !== "SELECT"[at]).length <= 2;

function objectionToSelect(resp: RespReader): Objection | undefined {
  if (resp.argCount !== 2 || !resp.argIs(0, "SELECT") || DATABASE_NUMBER.test(resp.arg(1))) return undefined;
  return { kind: "unknown", text: "SELECT names no database" };
}

class LogSalvage {
  hasStopped = false;
  private readonly judge: CommandJudge;
  private readonly copier: CommandCopier;
  private isChecksummed = false;
  private previous: { readonly name: string; readonly sizeBytes: number } | undefined = undefined;

  constructor(private readonly salvage: Salvage) {
    this.judge = new CommandJudge(salvage.reading);
    this.copier = new CommandCopier(salvage);
  }

  async copyFile(file: InputFile, name: string, isFirst: boolean): Promise<void> {
    const sizeBytes = file.sizeBytes as number;
    const progress = new Progress(name, sizeBytes);
    let offsetBytes = 0;
    if (
      isFirst &&
      (startsLikeRdb(file.head) || (kindOfName(name) === "rdb" && (await kindOfContent(file)) !== "aof"))
    ) {
      const problemsBefore = this.salvage.findings.problemCount;
      offsetBytes = (await salvageRdb(file, file.chunks(), { file: name, sizeBytes }, this.salvage)).sizeBytes;
      this.hasStopped = this.salvage.stopsAtDamage && this.salvage.findings.problemCount > problemsBefore;
      progress.advance(offsetBytes);
    }
    await this.checkPreviousLength(file);
    this.copier.db = 0;
    this.isChecksummed = false;
    const endBytes = await this.copyCommands(file, name, offsetBytes, progress, true);
    if (!isFirst) this.previous = { name, sizeBytes: endBytes };
    progress.finish();
  }

  /** Returns the size of the file, which changes where its line ends are restored. */
  private async copyCommands(
    file: InputFile,
    name: string,
    startBytes: number,
    progress: Progress,
    mayRestore: boolean,
  ): Promise<number> {
    const sizeBytes = file.sizeBytes as number;
    const isConvertedAt = async (at: number): Promise<boolean> =>
      mayRestore && hasBadLineEnd(await file.readAt(at, MAX_HEADER_BYTES + 2));
    for (let at = startBytes; at < sizeBytes && !this.hasStopped; ) {
      if (await isConvertedAt(at)) return this.copyWithRestoredLineEnds(file, name, at, progress);
      const { ending, hasFault, readToBytes } = await this.copyUntilFault(file, name, at, progress);
      this.copier.interrupt();
      if (hasFault && (await isConvertedAt(readToBytes))) {
        return this.copyWithRestoredLineEnds(file, name, ending.files[0].keptBytes, progress);
      }
      this.reportBrokenHeader(ending);
      at = hasFault ? await this.passDamage(file, name, ending, readToBytes) : sizeBytes;
    }
    return sizeBytes;
  }

  /** The copy has the bytes before `startBytes` too, since a #CRC line is tied to its offset. */
  private copyWithRestoredLineEnds(
    file: InputFile,
    name: string,
    startBytes: number,
    progress: Progress,
  ): Promise<number> {
    const problem = problemAt(name, startBytes, "lines do not end in CRLF from here on, as after a conversion of text");
    this.salvage.findings.add(problem, "That is undone. Later offsets count the bytes as they were.");
    const write = async (output: Output): Promise<void> => {
      await copying(chunksOf(file, 0, startBytes))(output);
      await restoreLineEnds(chunksOf(file, startBytes), output);
    };
    return withTemporaryInput(write, (restored) => this.copyCommands(restored, name, startBytes, progress, false));
  }

  /** It is damage where a later line calls those bytes synced. Otherwise Redis may have written on behind a torn batch. */
  private reportBrokenHeader({ brokenHeader, problem }: AofEnding): void {
    if (brokenHeader === undefined) return;
    const { findings } = this.salvage;
    const found = brokenHeaderProblem(brokenHeader);
    if (problem?.offsetBytes === brokenHeader.offsetBytes) findings.add(found, "The whole commands there are kept.");
    else findings.note(found.message);
  }

  /** An incr file of ours starts by saying how long the one before it was. */
  private async checkPreviousLength(file: InputFile): Promise<void> {
    const [firstLine] = (await file.readAt(0, MAX_HEADER_BYTES)).toString("latin1").split("\r\n");
    const header = parseHeader(firstLine, 0);
    const { previous } = this;
    const wantedBytes = header?.isAuthentic ? (header.previousFileBytes ?? 0) : 0;
    if (previous === undefined || wantedBytes <= previous.sizeBytes) return;
    const problem = problemAt(previous.name, previous.sizeBytes, "the file is cut short, as the next one shows");
    this.salvage.findings.add(problem, `Lost: ${describeRange(previous.sizeBytes, wantedBytes)}.`);
    this.hasStopped ||= this.salvage.stopsAtDamage;
  }

  private async copyUntilFault(
    file: InputFile,
    name: string,
    startBytes: number,
    progress: Progress,
  ): Promise<{ ending: AofEnding; hasFault: boolean; readToBytes: number }> {
    const reader = new AofReader();
    reader.beginFile(name, { startBytes });
    let readToBytes = startBytes;
    for (let at = startBytes, hasEnded = false; !hasEnded && !reader.hasStopped && !this.hasStopped; ) {
      const chunk = (await file.readAt(at)).subarray(0, (file.sizeBytes as number) - at);
      at += chunk.length;
      progress.advance(chunk.length);
      hasEnded = chunk.length === 0;
      if (hasEnded) reader.endFile();
      else reader.push(chunk);
      for (let item = reader.next(); item !== undefined && !this.hasStopped; item = reader.next()) {
        if (item === "command") this.copyCommand(reader);
        else this.isChecksummed ||= reader.resp.arg(0).startsWith("#CRC:");
        readToBytes = reader.resp.endOffsetBytes;
      }
    }
    return { ending: reader.finish(), hasFault: reader.hasStopped && !this.hasStopped, readToBytes };
  }

  private copyCommand({ resp, file, timeMs }: AofReader): void {
    const { findings, stopsAtDamage } = this.salvage;
    this.copier.timeMs = timeMs ?? this.copier.timeMs;
    const objection = objectionToSelect(resp) ?? this.judge.objectTo(resp);
    if (objection?.kind === "not understood") findings.note(`kept as it is: ${objection.text}`);
    if (objection?.kind === "unknown") {
      const lost = stopsAtDamage ? "this command and all after it" : showCommand(resp.args(), 3, 60);
      const where = stopsAtDamage ? "" : this.followGarbledSelect(resp);
      const earlierCount = this.copier.reject(resp);
      const earlier =
        earlierCount === 0 ? "" : `, and the ${counted(earlierCount, "command")} before it in its transaction`;
      findings.add(problemAt(file, resp.offsetBytes, objection.text), `Lost: ${lost}${earlier}.${where}`);
      if (!stopsAtDamage) findings.note(AFTER_A_LOSS);
      this.hasStopped = stopsAtDamage;
      return;
    }
    const droppedCount = this.copier.take(resp);
    if (droppedCount === 0) return;
    const lost = `Lost: the ${counted(droppedCount, "command")} up to here.`;
    findings.add(problemAt(file, resp.offsetBytes, "this EXEC ends a transaction that the damage broke"), lost);
  }

  /** Dropping a SELECT would move every command after it. Returns what to say of that, if the command was one. */
  private followGarbledSelect(resp: RespReader): string {
    if (resp.argCount !== 2 || !resemblesSelect(resp.arg(0))) return "";
    if (!DATABASE_NUMBER.test(resp.arg(1))) {
      return ` Its database is unknown: up to the next SELECT, what follows stays in db ${this.copier.db}, perhaps wrongly.`;
    }
    this.copier.db = Number(resp.arg(1));
    return ` It looks like a SELECT, so what follows is taken to be in db ${this.copier.db}.`;
  }

  /** Reports the loss, and returns where to go on. */
  private async passDamage(file: InputFile, name: string, ending: AofEnding, readToBytes: number): Promise<number> {
    const fault = ending.problem as AofProblem;
    const lostFromBytes = ending.files[0].keptBytes;
    this.hasStopped = this.salvage.stopsAtDamage;
    const resumeBytes = this.hasStopped ? undefined : await this.findWayOn(file, fault, readToBytes + 1);
    const lostToBytes = resumeBytes ?? (file.sizeBytes as number);
    const { timeMs } = this.copier;
    const when = timeMs === undefined ? "" : `, written from ${formatTime(timeMs)} on`;
    const traces = await this.describeTraces(file, lostFromBytes, lostToBytes);
    const isLast = lostToBytes === file.sizeBytes;
    const goesOn = isLast ? "" : ` What follows is taken to be in db ${this.copier.db}.`;
    const outcome = `Lost: ${describeRange(lostFromBytes, lostToBytes)}${when}${traces}.${goesOn}`;
    const problem = problemAt(name, fault.offsetBytes, fault.problem);
    this.salvage.findings.add({ ...problem, lostFromBytes, lostToBytes }, outcome);
    if (!isLast) {
      this.salvage.findings.note(AFTER_A_LOSS);
      this.copier.resumeAfterGap();
    }
    return lostToBytes;
  }

  private async findWayOn(file: InputFile, fault: AofProblem, fromBytes: number): Promise<number | undefined> {
    const headerBytes = this.isChecksummed ? await findHeader(file, fromBytes) : undefined;
    // Redis may have written on after a batch, with no header.
    if (fault.batchEndBytes !== undefined) return Math.min(fault.batchEndBytes, headerBytes ?? fault.batchEndBytes);
    if (headerBytes !== undefined || (this.isChecksummed && fault.isShort)) return headerBytes;
    return findCommands(file, fromBytes, this.judge, fault.isShort);
  }

  /** Also follows any SELECT that can be made out. */
  private async describeTraces(file: InputFile, fromBytes: number, toBytes: number): Promise<string> {
    const shown: string[] = [];
    let count = 0;
    for await (const trace of tracesIn(file, fromBytes, toBytes)) {
      if (resemblesSelect(trace[0]) && DATABASE_NUMBER.test(trace[1] ?? "")) this.copier.db = Number(trace[1]);
      if (++count <= MAX_SHOWN_TRACES) shown.push(showCommand(trace));
    }
    const more = count > shown.length ? ` and ${counted(count - shown.length, "more command")}` : "";
    return count === 0 ? "" : `, with ${shown.join(", ")}${more}`;
  }
}
