/** Adds an entry to a stream. With an id from the clock, it works on the stored bytes and allocates nothing. */
import { copyBytes, equalBytes, ViewedBytes, Writer } from "../../../../protocol/bytes.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import {
  type Collection,
  readVarint,
  type Sequence,
  varintBytes,
  writeVarint,
} from "../../../storage/mod.ts";
import { CommandError } from "../../rows/errors.ts";
import type { Execution } from "../../rows/execution.ts";
import { getId, ID_BYTES, replyStoredId, setId } from "./ids.ts";
import {
  createStream,
  DELETED_ID_AT,
  LAST_ID_AT,
  NEW_HEADER,
  SHARED_FIELDS_AT,
  StreamPart,
} from "./stream.ts";

const EXHAUSTED = "ERR The stream has exhausted the last possible ID, unable to add more items";
const NOT_GREATER =
  "ERR The ID specified in XADD is equal or smaller than the target stream top item";

/** Every command on the stream reads the shared fields, so they are kept short. */
const SHARED_BYTES_MAX = 512;
/** The most that a reply or an entry puts around one field or value. */
const FRAMING_BYTES_MAX = 16;
const KEPT_BYTES_MAX = 64 * 1024;

/** The header's last id and its count of entries added, as they will be. */
const counters = new ViewedBytes(DELETED_ID_AT - LAST_ID_AT);
const draft = new Writer();

/** An id that the client gives: the whole of it, or with `isOpen` the first of its millisecond. */
export interface GivenId {
  id: bigint;
  isOpen: boolean;
}

/** Appends the fields and values from the word `from` on, and replies with the id. */
export function appendEntry(
  execution: Execution,
  stream: Collection,
  given: GivenId | null,
  words: Words,
  from: number,
): void {
  const directory = stream.part(StreamPart.Directory);
  const bytesMax = measureEntry(execution, words, from, words.count);
  if (!directory.seek(0)) copyBytes(counters, 0, NEW_HEADER, LAST_ID_AT, DELETED_ID_AT);
  else {
    const { bytes, start } = directory;
    copyBytes(counters, 0, bytes, start + LAST_ID_AT, start + DELETED_ID_AT);
  }
  if (!increment(0, ID_BYTES)) throw new CommandError(EXHAUSTED);
  if (given === null) raiseToClock(Math.floor(execution.wallMs));
  else raiseToGiven(given);
  increment(ID_BYTES, counters.length);

  if (!stream.exists) createStream(stream);
  storeEntry(stream, words, from, words.count, bytesMax);
  replyStoredId(execution.reply, counters, 0);
}

/** For a stream that has its header, whose counters the caller sets after the last entry. */
export function restoreEntry(
  execution: Execution,
  stream: Collection,
  id: bigint,
  words: Words,
  from: number,
  to: number,
): void {
  setId(counters.view, 0, id);
  stream.part(StreamPart.Directory).seek(0);
  storeEntry(stream, words, from, to, measureEntry(execution, words, from, to));
}

/** With the id in the counters. Unless the stream is empty, its header must be loaded. */
function storeEntry(
  stream: Collection,
  words: Words,
  from: number,
  to: number,
  bytesMax: number,
): void {
  const directory = stream.part(StreamPart.Directory);
  if (stream.count === 0) shareFields(directory, words, from, to);
  const isShared = hasSharedFields(directory, words, from, to);
  directory.patch(LAST_ID_AT, counters, 0, counters.length);

  draft.length = 0;
  draft.reserve(bytesMax);
  const { bytes } = draft;
  copyBytes(bytes, 0, counters, 0, ID_BYTES);
  const start = writeVarint(bytes, ID_BYTES, isShared ? 0 : (to - from) / 2);
  const end = isShared
    ? writeWords(bytes, start, words, from + 1, to, 2)
    : writeWords(bytes, start, words, from, to, 1);
  stream.part(StreamPart.Entries).append(bytes, 0, end);
  if (bytes.length > KEPT_BYTES_MAX) draft.release();
}

/** An entry that no reply could hold would stop every group that came to it. */
export function measureEntry(
  { replyBytesMax }: Execution,
  words: Words,
  from: number,
  to: number,
): number {
  let byteCount = ID_BYTES + FRAMING_BYTES_MAX;
  for (let at = from; at < to; at++) byteCount += FRAMING_BYTES_MAX + words.length(at);
  const bytesMax = replyBytesMax * 3 / 4;
  if (byteCount <= bytesMax) return byteCount;
  throw new CommandError(`ERR a stream's entry may hold ${Math.floor(bytesMax)} bytes`);
}

/** Adds one to a range of the counters. False if it overflows. */
function increment(start: number, end: number): boolean {
  for (let at = end - 1; at >= start; at--) if (counters[at]++ !== 0xff) return true;
  return false;
}

/** The counters hold the least id that may come next. So they do for `raiseToGiven`. */
function raiseToClock(nowMs: number): void {
  const { view } = counters;
  if (nowMs <= view.getUint32(0) * 2 ** 32 + view.getUint32(4)) return;
  view.setUint32(0, nowMs / 2 ** 32);
  view.setUint32(4, nowMs);
  view.setUint32(8, 0);
  view.setUint32(12, 0);
}

function raiseToGiven({ id, isOpen }: GivenId): void {
  const least = getId(counters, 0);
  if (id >= least) setId(counters.view, 0, id);
  else if (!isOpen || id >> 64n !== least >> 64n) throw new CommandError(NOT_GREATER);
}

/** For a stream that is empty. It leaves the header loaded. */
function shareFields(directory: Sequence, words: Words, from: number, to: number): void {
  directory.seek(0);
  let byteCount = 0;
  for (let at = from; at < to; at += 2) byteCount += 2 + words.length(at);
  if (byteCount > SHARED_BYTES_MAX || hasSharedFields(directory, words, from, to)) return;
  draft.length = 0;
  draft.raw(directory.bytes, directory.start, directory.start + SHARED_FIELDS_AT);
  draft.reserve(2 + byteCount);
  const start = writeVarint(draft.bytes, SHARED_FIELDS_AT, (to - from) / 2);
  directory.replace(draft.bytes, 0, writeWords(draft.bytes, start, words, from, to, 2));
  directory.seek(0);
}

/** The header must be loaded. */
function hasSharedFields(
  { bytes, start, end }: Sequence,
  words: Words,
  from: number,
  to: number,
): boolean {
  const pairCount = (to - from) / 2;
  let at = start + SHARED_FIELDS_AT;
  if (at === end || readVarint(bytes, at) !== pairCount) return false;
  at += varintBytes(pairCount);
  for (let field = from; field < to; field += 2) {
    const length = words.length(field);
    if (readVarint(bytes, at) !== length) return false;
    at += varintBytes(length);
    if (!equalBytes(bytes, at, words.bytes, words.start(field), length)) return false;
    at += length;
  }
  return true;
}

/** Returns where they end. */
function writeWords(
  into: Uint8Array,
  at: number,
  words: Words,
  from: number,
  to: number,
  step: number,
): number {
  for (let word = from; word < to; word += step) {
    at = writeVarint(into, at, words.length(word));
    copyBytes(into, at, words.bytes, words.start(word), words.end(word));
    at += words.length(word);
  }
  return at;
}
