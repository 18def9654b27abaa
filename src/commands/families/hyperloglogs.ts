/** A string that estimates how many distinct elements it has been given. */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Cost, type Edit } from "../../storage/mod.ts";
import { call } from "../rows/call.ts";
import { type CommandRow, ONLY_KEYS } from "../rows/command.ts";
import type { Execution } from "../rows/execution.ts";
import { estimateCount } from "../types/hyperloglog/estimate.ts";
import { INDEX_BITS, placeOfElement, REGISTER_COUNT } from "../types/hyperloglog/hash.ts";
import {
  DENSE_BYTES,
  EMPTY_BYTES,
  HyperLogLog,
  SPARSE_BYTES_MAX,
  SPARSE_GROWTH_MAX,
  SPARSE_RANK_MAX,
} from "../types/hyperloglog/hyperloglog.ts";
import { editString, nextEdit, patchString, piece, readPiece } from "../types/strings.ts";

/** Changes that lie closer than this are shipped as one, since each also ships the key's record. */
const GAP_BYTES = 64;
const HASH_STEP_BYTES = 8;

const sketch = new HyperLogLog();
/** The registers of several sketches together, with a byte each. */
const union = new Uint8Array(REGISTER_COUNT);

export const HYPERLOGLOG_COMMANDS: CommandRow[] = [
  call({ name: "pfadd", arity: -2, writes: true, edit: editForAdd, run: pfadd }),
  call({ name: "pfcount", arity: -2, keys: ONLY_KEYS, returnsMuch: false, run: pfcount }),
  call({
    name: "pfmerge",
    arity: -2,
    keys: ONLY_KEYS,
    writes: true,
    edit: (_words, oldLength, edit) => editForDense(oldLength, edit),
    run: pfmerge,
  }),
];

/** Says whether the key is there. */
function load(execution: Execution, words: Words, at: number): boolean {
  const exists = execution.findString(words, at);
  sketch.load(exists ? execution.record : null, execution.work);
  return exists;
}

function placeAt(words: Words, at: number): number {
  return placeOfElement(words.bytes, words.start(at), words.end(at));
}

function editForDense(oldLength: number, edit: Edit): boolean {
  edit.set(NO_BYTES, 0, DENSE_BYTES, 0, oldLength === DENSE_BYTES ? oldLength : 0);
  return true;
}

function editForAdd(words: Words, oldLength: number, edit: Edit): boolean {
  const length = Math.max(oldLength, EMPTY_BYTES) + SPARSE_GROWTH_MAX * (words.count - 2);
  // To hash long elements twice would cost more than to count on the worst.
  let mayBeDense = length > SPARSE_BYTES_MAX || words.byteCount > DENSE_BYTES;
  for (let at = 2; at < words.count && !mayBeDense; at++) {
    mayBeDense = placeAt(words, at) >> INDEX_BITS > SPARSE_RANK_MAX;
  }
  if (mayBeDense) return editForDense(oldLength, edit);
  edit.set(NO_BYTES, 0, length, 0, Math.max(0, oldLength));
  return true;
}

function pfadd(execution: Execution, words: Words, out: RespWriter): void {
  execution.work.spend(words.count * Cost.Step + (words.byteCount / HASH_STEP_BYTES | 0));
  let isChanged = !load(execution, words, 1);
  for (let at = 2; at < words.count; at++) {
    const place = placeAt(words, at);
    isChanged = sketch.raise(place & REGISTER_COUNT - 1, place >> INDEX_BITS) || isChanged;
  }
  if (isChanged) store(execution, words);
  out.integer(isChanged ? 1 : 0);
}

/** Fills `union` from all the keys, and says whether any is dense. */
function unite(execution: Execution, words: Words): boolean {
  let hasDense = false;
  union.fill(0);
  for (let at = 1; at < words.count; at++) {
    load(execution, words, at);
    sketch.mergeInto(union);
    hasDense ||= sketch.isDense;
  }
  return hasDense;
}

/** It is a read, so it never stores the count. */
function pfcount(execution: Execution, words: Words, out: RespWriter): void {
  if (words.count === 2) {
    load(execution, words, 1);
    const { cachedCount } = sketch;
    if (cachedCount !== null) return out.wideInteger(cachedCount);
  }
  unite(execution, words);
  execution.work.spend(REGISTER_COUNT >> 4);
  out.wideInteger(estimateCount(union));
}

function pfmerge(execution: Execution, words: Words, out: RespWriter): void {
  const hasDense = unite(execution, words);
  load(execution, words, 1);
  if (hasDense) sketch.makeDense();
  sketch.raiseAll(union);
  store(execution, words);
  out.status("OK");
}

/** The cursor has searched for the first key. Of a dense value, only what differs is written. */
function store(execution: Execution, words: Words): void {
  const { record } = execution;
  const { bytes, length, isDense } = sketch;
  sketch.markStale();
  if (isDense && record.isFound && record.valueLength === length) patchDense(execution, words);
  else {
    // What counts as kept gives the value slack when it grows, which only a sparse one will use.
    const keptLength = record.isFound && !isDense ? Math.min(record.valueLength, length) : 0;
    nextEdit.set(bytes, 0, length, 0, keptLength);
    editString(execution, words);
  }
  execution.notifyWord(EventClass.String, "pfadd", words, 1);
}

function patchDense(execution: Execution, words: Words): void {
  const { bytes } = sketch;
  readPiece(execution, 0, DENSE_BYTES);
  let start = 0;
  let end = 0;
  for (let at = 0; at < DENSE_BYTES; at += 4) {
    if (bytes.view.getInt32(at) === piece.view.getInt32(at)) continue;
    if (end > 0 && at - end >= GAP_BYTES) patchString(execution, words, start, bytes, start, end);
    if (end === 0 || at - end >= GAP_BYTES) start = at;
    end = at + 4;
  }
  // Even a merge that changes no byte is a write, which a watcher must notice.
  patchString(execution, words, start, bytes, start, end);
}
