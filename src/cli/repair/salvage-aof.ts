/** Copies what is sound in a log's files into one AOF, with the base as its preamble. */
import { MAX_HEADER_BYTES, parseHeader } from "../../aof/batch-header.js";
import { type AofEnding, type AofProblem, AofReader } from "../../aof/reader.js";
import { startsLikeRdb } from "../../rdb/codec/format.js";
import { CommandJudge } from "../check/command-judge.js";
import { brokenHeaderProblem, problemAt } from "../check/findings.js";
import { InputFile } from "../input/input-file.js";
import { kindOfContent, kindOfName } from "../input/recognize.js";
import type { Source } from "../input/source.js";
import { Progress } from "../io/progress.js";
import { withTemporaryFile } from "../io/temporary-file.js";
import { showCommand } from "../text/safe-text.js";
import { formatTime } from "../text/time.js";
import { counted } from "../text/units.js";
import { CommandCopier } from "./command-copier.js";
import { findCommands, findHeader, tracesIn } from "./resume.js";
import { describeRange, leftOutAfterDamage, type Salvage, untilUnpackingFails } from "./salvage.js";
import { salvageRdb } from "./salvage-rdb.js";

const MAX_SHOWN_TRACES = 10;
const AFTER_A_LOSS = "commands after a loss may build on what was lost; --stop-at-damage leaves them out";

export async function salvageAof(source: Source, salvage: Salvage): Promise<void> {
  const log = new LogSalvage(salvage);
  for (const [index, { file }] of source.parts.entries()) {
    if (log.hasStopped) salvage.findings.note(leftOutAfterDamage(file.name));
    else if (file.isSeekable) await log.copyFile(file, file.name, index === 0);
    else {
      // Finding the way after damage takes going back and forth.
      await withTemporaryFile({}, async ({ path, append }) => {
        for await (const chunk of untilUnpackingFails(source.chunks(file), salvage.findings)) append(chunk);
        const unpacked = await InputFile.open(path);
        await log.copyFile(unpacked, file.name, index === 0).finally(() => unpacked.close());
      });
    }
  }
}

class LogSalvage {
  hasStopped = false;
  private readonly judge = new CommandJudge();
  private readonly copier: CommandCopier;
  private isChecksummed = false;
  private previous: { readonly name: string; readonly sizeBytes: number } | undefined = undefined;

  constructor(private readonly salvage: Salvage) {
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
    while (offsetBytes < sizeBytes && !this.hasStopped) {
      const { ending, hasFault, readToBytes } = await this.copyUntilFault(file, name, offsetBytes, progress);
      this.copier.interrupt();
      this.reportBrokenHeader(ending);
      offsetBytes = hasFault ? await this.passDamage(file, name, ending, readToBytes) : sizeBytes;
    }
    this.copier.interrupt();
    if (!isFirst) this.previous = { name, sizeBytes };
    progress.finish();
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
    const objection = this.judge.objectTo(resp);
    if (objection?.isFatal) {
      const lost = stopsAtDamage ? "this command and all after it" : showCommand(resp.args(), 3, 60);
      const earlierCount = this.copier.reject(resp);
      const earlier =
        earlierCount === 0 ? "" : `, and the ${counted(earlierCount, "command")} before it in its transaction`;
      findings.add(problemAt(file, resp.offsetBytes, objection.text), `Lost: ${lost}${earlier}.`);
      if (!stopsAtDamage) findings.note(AFTER_A_LOSS);
      this.hasStopped = stopsAtDamage;
      return;
    }
    const droppedCount = this.copier.take(resp);
    if (droppedCount === 0) return;
    const lost = `Lost: the ${counted(droppedCount, "command")} up to here.`;
    findings.add(problemAt(file, resp.offsetBytes, "this EXEC ends a transaction that the damage broke"), lost);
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
      if (/^SELECT$/i.test(trace[0]) && /^\d{1,9}$/.test(trace[1] ?? "")) this.copier.db = Number(trace[1]);
      if (++count <= MAX_SHOWN_TRACES) shown.push(showCommand(trace));
    }
    const more = count > shown.length ? ` and ${counted(count - shown.length, "more command")}` : "";
    return count === 0 ? "" : `, with ${shown.join(", ")}${more}`;
  }
}
