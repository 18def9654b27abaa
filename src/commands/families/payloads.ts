/** DUMP and RESTORE: a key's value as a payload, which Redis and Valkey take and give too. */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { EXPIRES_AT_MS_MAX, ValueType } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { claimedStringLength } from "../../rdb/mod.ts";
import { type Annotations, type Edit, STEP_BYTES } from "../../storage/mod.ts";
import { readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { findKey } from "../types/any_key.ts";
import { PayloadValue } from "../types/payloads/reader.ts";
import {
  type RestoredCollection,
  restoredElements,
} from "../types/payloads/restored_collections.ts";
import { RestoredStream } from "../types/payloads/restored_stream.ts";
import { writePayload } from "../types/payloads/writer.ts";
import { replaceString } from "../types/strings.ts";

const KEY = 1;
const TTL = 2;
const PAYLOAD = 3;
const FREQUENCY_MAX = 255;
/** A write that waits for memory is measured again and again, but is rehearsed only once. */
const MEASURED_BYTES_MAX = 64 * 1024;

export const PAYLOAD_COMMANDS: CommandRow[] = [
  call({ name: "dump", arity: 2, knownFrom: FeatureLevel.Reshaping, run: dump }),
  call({
    name: "restore",
    arity: -4,
    knownFrom: FeatureLevel.Reshaping,
    writes: true,
    grows: bytesOfCollection,
    edit: planString,
    annotate: planExpiry,
    run: restore,
  }),
];

function dump(execution: Execution, words: Words, out: RespWriter): void {
  if (!findKey(execution, words, KEY)) return out.nil();
  const start = out.position;
  writePayload(execution, words);
  out.wrapInBytes(start);
}

/** IDLETIME and FREQ are only checked, since Weft keeps neither with a key. */
function readOptions(words: Words): { replaces: boolean; isAbsolute: boolean } {
  const options = { replaces: false, isAbsolute: false };
  let usage: string | null = null;
  for (let at = PAYLOAD + 1; at < words.count; at++) {
    if (words.isAnyCase(at, "replace")) options.replaces = true;
    else if (words.isAnyCase(at, "absttl")) options.isAbsolute = true;
    else {
      const name = ["idletime", "freq"].find((name) => words.isAnyCase(at, name));
      if (name === undefined || name !== (usage ??= name) || ++at === words.count) {
        throw new CommandError(SYNTAX);
      }
      const number = readNumber(words, at);
      if (name === "freq" && (number < 0 || number > FREQUENCY_MAX)) {
        throw new CommandError(`ERR Invalid FREQ value, must be >= 0 and <= ${FREQUENCY_MAX}`);
      }
      if (number < 0) throw new CommandError("ERR Invalid IDLETIME value, must be >= 0");
    }
  }
  return options;
}

function readExpiry({ wallMs }: Execution, words: Words, isAbsolute: boolean): number {
  const ms = readNumber(words, TTL);
  if (ms < 0) throw new CommandError("ERR Invalid TTL value, must be >= 0");
  return Math.min(ms === 0 || isAbsolute ? ms : Math.floor(wallMs) + ms, EXPIRES_AT_MS_MAX);
}

function collectionOf(execution: Execution, value: PayloadValue): RestoredCollection | null {
  if (value.type === ValueType.String) return null;
  if (value.type === ValueType.Stream) return new RestoredStream(execution, value);
  return restoredElements(value);
}

function bytesOfCollection(execution: Execution, words: Words): number | null {
  const payload = words.view(PAYLOAD);
  if (claimedStringLength(payload) !== null) return null;
  if (payload.length > MEASURED_BYTES_MAX) return Infinity;
  return collectionOf(execution, new PayloadValue(execution, payload))?.byteCount ?? null;
}

function planString(words: Words, _oldLength: number, edit: Edit): boolean {
  const length = claimedStringLength(words.view(PAYLOAD));
  if (length !== null) edit.set(NO_BYTES, 0, length);
  return length !== null;
}

function planExpiry(words: Words, annotations: Annotations, execution: Execution): void {
  annotations.expiresAtMs = readExpiry(execution, words, readOptions(words).isAbsolute);
  annotations.clientFlags = annotations.version = 0;
}

function restore(execution: Execution, words: Words, out: RespWriter): void {
  const { record, work, collections } = execution;
  const { replaces, isAbsolute } = readOptions(words);
  const isTaken = findKey(execution, words, KEY);
  if (isTaken && !replaces) throw new CommandError("BUSYKEY Target key name already exists.");
  const expiresAtMs = readExpiry(execution, words, isAbsolute);
  const value = new PayloadValue(execution, words.view(PAYLOAD));
  const collection = collectionOf(execution, value);
  work.require(collection?.cost ?? value.string.length / STEP_BYTES);
  work.mayStop = false;
  out.status("OK");
  if (execution.hasPassed(expiresAtMs)) {
    if (!isTaken) return;
    execution.writer.delete(record);
    return execution.notifyWord(EventClass.Generic, "del", words, KEY);
  }
  if (collection === null) replaceString(execution, words, KEY, value.string, expiresAtMs);
  else {
    collection.store(collections.create(words, KEY, value.type));
    collections.close();
    if (expiresAtMs !== 0 && findKey(execution, words, KEY)) {
      execution.writer.annotate(record, expiresAtMs, 0);
    }
  }
  // Redis deletes the old key first, so the restored one is always new.
  if (isTaken) execution.notifyWord(EventClass.New, "new", words, KEY);
  execution.notifyWord(EventClass.Generic, "restore", words, KEY);
}
