/**
 * Stores many small keys of one partition in one update, for `weft import`. It takes the easy case alone:
 * after an error reply, the client writes each key by itself.
 *
 *     load-keys (KEY HEAD VALUE)…
 *     head:  type:1 expires-ms:f64
 *     value: a string, or as `bytes32` each word that HSET, RPUSH, SADD or ZADD has after its key
 */
import { NO_BYTES, Reader, readF64, readU32 } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { ValueType } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { CHUNK_BYTES, type Collection, Cost } from "../../storage/mod.ts";
import { call, spaceFor } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { parseDouble } from "../text/doubles.ts";
import { findKey } from "../types/any_key.ts";
import { STORED_STEP_BYTES } from "../types/payloads/restored_collections.ts";
import { sortedSetOf } from "../types/sorted_sets/sorted_set.ts";

const HEAD_BYTES = 9;
/** It bounds the work too, since an element takes four bytes at least. */
const BYTES_MAX = 128 * 1024;
/** However few the keys, each arena may grow by some chunks. */
const SLACK_BYTES = 16 * CHUNK_BYTES;

const WORDS_PER_ITEM: Readonly<Record<number, number>> = {
  [ValueType.List]: 1,
  [ValueType.Set]: 1,
  [ValueType.Hash]: 2,
  [ValueType.SortedSet]: 2,
};

/** `load-strings` takes no other type, and so leaves the cluster's feature level as it is. */
export const KEY_LOAD_COMMANDS: CommandRow[] = [false, true].map((takesCollections) =>
  call({
    name: takesCollections ? "load-keys" : "load-strings",
    arity: -4,
    keys: { first: 1, last: -1, step: 3 },
    across: null,
    knownFrom: FeatureLevel.Reshaping,
    storesFrom: takesCollections ? FeatureLevel.Collections : 1,
    writes: true,
    run(execution, words, out) {
      if (isWellFormed(words, takesCollections)) return loadKeys(execution, words, out);
      throw new CommandError("ERR the keys are malformed, or too many");
    },
  })
);

const items = new Reader();

function loadKeys(execution: Execution, words: Words, out: RespWriter): void {
  // It is not measured beforehand, so it runs only far from any limit on memory.
  if (spaceFor(words.byteCount) + SLACK_BYTES > execution.updater.unclaimedBytes) {
    throw new CommandError("ERR there is too little memory to store keys in bulk");
  }
  execution.work.mayStop = false;
  // Strings count too, so that a row of these leaves other work its turns.
  execution.work.spend(words.count * Cost.Change + words.byteCount / STORED_STEP_BYTES | 0);
  for (let at = 1; at < words.count; at += 3) loadKey(execution, words, at);
  items.clear();
  out.status("OK");
}

function isWellFormed(words: Words, takesCollections: boolean): boolean {
  if (words.count % 3 !== 1 || words.byteCount > BYTES_MAX) return false;
  const { bytes } = words;
  for (let at = 2; at < words.count; at += 3) {
    if (words.length(at) !== HEAD_BYTES) return false;
    const expiresAtMs = readF64(bytes, words.start(at) + 1);
    if (!Number.isSafeInteger(expiresAtMs) || expiresAtMs < 0) return false;
    const type = bytes[words.start(at)];
    if (type === ValueType.String) continue;
    if (!takesCollections || !areItems(type, bytes, words.start(at + 1), words.end(at + 1))) {
      return false;
    }
  }
  return true;
}

function areItems(type: number, bytes: Uint8Array, at: number, end: number): boolean {
  let count = 0;
  for (; at + 4 <= end; count++) {
    const start = at + 4;
    at = start + readU32(bytes, at);
    const isScore = type === ValueType.SortedSet && count % 2 === 0;
    if (at > end || isScore && Number.isNaN(parseDouble(bytes, start, at))) return false;
  }
  return at === end && count > 0 && count % WORDS_PER_ITEM[type] === 0;
}

function loadKey(execution: Execution, words: Words, at: number): void {
  const { record, collections } = execution;
  const { bytes } = words;
  const type = bytes[words.start(at + 1)];
  const expiresAtMs = readF64(bytes, words.start(at + 1) + 1);
  const start = words.start(at + 2), end = words.end(at + 2);
  if (execution.hasPassed(expiresAtMs)) {
    if (!findKey(execution, words, at)) return;
    execution.writer.delete(record);
    return execution.notifyWord(EventClass.Generic, "del", words, at);
  }
  if (type === ValueType.String) {
    const keyStart = words.start(at), keyEnd = words.end(at);
    execution.find(bytes, keyStart, keyEnd);
    execution.notifyIfNew(bytes, keyStart, keyEnd);
    execution.writer.put(record, bytes, keyStart, keyEnd, bytes, start, end, expiresAtMs, 0);
  } else {
    items.reset(bytes, start, end);
    addItems(collections.create(words, at, type));
    collections.close();
    if (expiresAtMs !== 0 && findKey(execution, words, at)) {
      execution.writer.annotate(record, expiresAtMs, 0);
    }
  }
  execution.notifyWord(EventClass.Generic, "restore", words, at);
}

function addItems(collection: Collection): void {
  const { bytes } = items;
  const { type } = collection;
  const table = collection.table();
  const sorted = type === ValueType.SortedSet ? sortedSetOf(collection) : null;
  while (!items.done) {
    const start = items.skip(items.u32());
    if (type === ValueType.List) collection.part().append(bytes, start, items.at);
    else if (sorted !== null) {
      const score = parseDouble(bytes, start, items.at);
      const memberStart = items.skip(items.u32());
      sorted.find(bytes, memberStart, items.at);
      sorted.put(score, bytes, memberStart, items.at);
    } else {
      table.find(bytes, start, items.at);
      if (type === ValueType.Set) table.put(NO_BYTES, 0, 0);
      else table.put(bytes, items.skip(items.u32()), items.at);
    }
  }
}
