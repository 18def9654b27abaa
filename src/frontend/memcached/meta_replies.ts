/**
 * The reply to a meta command. Its flags come in the order of the request's, which are read again from
 * behind the request's key, so that nothing is kept for a command but its operation.
 */
import { Buffer } from "node:buffer";
import type { Writer } from "../../../protocol/bytes.ts";
import { deadlineOf, Mark } from "../../../protocol/items.ts";
import { parseDecimal } from "../../../protocol/memcached.ts";
import { Kind } from "../../../protocol/operation.ts";
import { CR, LF } from "../../../protocol/text_input.ts";
import { endLine, writeDecimal, writeLatin1, writeLine } from "../../../protocol/text_output.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import type { DialectHost } from "./dialect.ts";
import { Letter } from "./meta_flags.ts";
import { errorLine, ItemOutcome, outcomeOf } from "./outcomes.ts";
import { FIRST_NOTE_BIT } from "./requests.ts";

export const MetaNote = {
  IsMeta: FIRST_NOTE_BIT,
  Quiet: FIRST_NOTE_BIT << 1,
  Base64: FIRST_NOTE_BIT << 2,
  Value: FIRST_NOTE_BIT << 3,
  /** It is an `mg`, or an `me`. */
  Get: FIRST_NOTE_BIT << 4,
  Debug: FIRST_NOTE_BIT << 5,
} as const;

const SPACE = 0x20;
const CODES: Readonly<Record<number, string>> = {
  [ItemOutcome.Done]: "HD",
  [ItemOutcome.NotFound]: "NF",
  [ItemOutcome.Exists]: "EX",
  [ItemOutcome.NotStored]: "NS",
};

export function writeMetaReply(host: DialectHost, op: QueuedOperation): void {
  const { out } = host;
  const { result, note } = op;
  const outcome = outcomeOf(op);
  if (outcome === ItemOutcome.Failed) return writeLine(out, errorLine(result.status, result));
  const isDone = outcome === ItemOutcome.Done;
  if (note & MetaNote.Debug) return isDone ? writeDebug(out, op) : writeLine(out, "EN");
  const isGet = (note & MetaNote.Get) !== 0;
  // memcached reports a counter that it has created, even under `q`.
  const isExpected = isGet ? !isDone : isDone && (result.marks & Mark.Created) === 0;
  if (note & MetaNote.Quiet && isExpected) return;
  const hasValue = isDone && (note & MetaNote.Value) !== 0;
  writeLatin1(out, hasValue ? "VA " : isGet && !isDone ? "EN" : CODES[outcome]);
  if (hasValue) writeDecimal(out, result.valueEnd - result.valueStart);
  writeFlags(host, op, isDone);
  if (isGet) {
    if (result.marks & Mark.Claimed) writeLatin1(out, " Z");
    if (result.marks & Mark.Stale) writeLatin1(out, " X");
    if (result.marks & Mark.Won) writeLatin1(out, " W");
  }
  endLine(out);
  if (!hasValue) return;
  out.raw(result.value, result.valueStart, result.valueEnd);
  endLine(out);
}

function writeFlags(host: DialectHost, op: QueuedOperation, isDone: boolean): void {
  const { out } = host;
  const { request: { kind, key: line, keyEnd }, result, note } = op;
  const isHit = isDone && (note & MetaNote.Get) !== 0;
  const hasItem = isHit || isDone && kind === Kind.AddToItem;
  let lineEnd = keyEnd;
  while (line[lineEnd] !== LF) lineEnd++;
  if (line[lineEnd - 1] === CR) lineEnd--;
  // The result has the time that was left before the command. Its flags change that as they come.
  let leftMs = result.expiresAtMs || Infinity;
  for (let start = keyEnd, end; start < lineEnd; start = end + 1) {
    for (end = start; end < lineEnd && line[end] !== SPACE;) end++;
    const letter = line[start];
    if (letter === Letter.Opaque) {
      out.u8(SPACE);
      out.raw(line, start, end);
    } else if (letter === Letter.Key) {
      writeLatin1(out, " k");
      writeKey(out, op);
      if (note & MetaNote.Base64) writeLatin1(out, " b");
    } else if (letter === Letter.Cas) {
      if (hasItem || kind === Kind.StoreItem) writeFlag(out, letter, result.version);
    } else if (!hasItem) continue;
    else if (letter === Letter.SetTtl || letter === Letter.Create && result.marks & Mark.Created) {
      const wallMs = Math.floor(host.wallMs());
      leftMs = (deadlineOf(parseDecimal(line, start + 1, end), wallMs) || Infinity) - wallMs;
    } else if (letter === Letter.Ttl) writeFlag(out, letter, secondsOf(leftMs));
    else if (!isHit) continue;
    else if (letter === Letter.ClientFlags) writeFlag(out, letter, result.clientFlags);
    else if (letter === Letter.Size) writeFlag(out, letter, result.length);
    else if (letter === Letter.Idle) writeFlag(out, letter, result.idleSeconds);
    else if (letter === Letter.Fetched) writeFlag(out, letter, result.marks & Mark.Fetched ? 1 : 0);
  }
}

function writeFlag(out: Writer, letter: number, value: number): void {
  out.u16(SPACE << 8 | letter);
  writeDecimal(out, value);
}

function writeKey(
  out: Writer,
  { request: { key, keyStart, keyEnd }, note }: QueuedOperation,
): void {
  if ((note & MetaNote.Base64) === 0) out.raw(key, keyStart, keyEnd);
  else writeLatin1(out, Buffer.from(key.subarray(keyStart, keyEnd)).toString("base64"));
}

function secondsOf(leftMs: number): number {
  return leftMs === Infinity ? -1 : Math.max(0, Math.ceil(leftMs / 1000));
}

/** There are no slab classes, so all items are of the first. */
function writeDebug(out: Writer, op: QueuedOperation): void {
  const { request, result } = op;
  writeLatin1(out, "ME ");
  writeKey(out, op);
  writeLine(
    out,
    ` exp=${secondsOf(result.expiresAtMs || Infinity)} la=${result.idleSeconds}` +
      ` cas=${result.version} fetch=${result.marks & Mark.Fetched ? "yes" : "no"} cls=1` +
      ` size=${request.keyEnd - request.keyStart + result.length}`,
  );
}
