/**
 * A SCAN cursor is a partition's number above that partition's own 32-bit cursor. The count of
 * partitions is fixed and a partition's cursor means the same on every copy, so any node can go on
 * from it, whatever has grown, moved or failed meanwhile.
 */
import { Flag, Kind, TYPE_NAMES, ValueType } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { clamp, CommandError, parseUnsigned, readInteger, SYNTAX } from "../../commands/mod.ts";
import { levelOf } from "../../placement/map.ts";
import type { RespClient } from "./client.ts";
import type { Task } from "./job.ts";
import { keysIn, SCAN_WIDTH_MAX, SLICE_KEYS, sliceOf, SLICES_PER_ROUND } from "./slices.ts";

const CURSORS_PER_PARTITION = 2 ** 32;
const SCAN_COUNT_DEFAULT = 10;
const SCAN_COUNT_MAX = 16 * 1024;
/** A SCAN stops early once it has this much to return. */
const SCAN_BYTES = 1024 * 1024;
const ANY_TYPE = TYPE_NAMES.length;

function readScanOptions(words: Words) {
  const options = { pattern: null as Uint8Array | null, count: SCAN_COUNT_DEFAULT, type: ANY_TYPE };
  for (let at = 2; at < words.count; at += 2) {
    if (at + 1 === words.count) throw new CommandError(SYNTAX);
    if (words.isAnyCase(at, "match")) options.pattern = words.view(at + 1);
    else if (words.isAnyCase(at, "type")) {
      options.type = TYPE_NAMES.findIndex((name) => words.isAnyCase(at + 1, name));
    } else if (words.isAnyCase(at, "count")) {
      options.count = clamp(readInteger(words, at + 1), 0, SCAN_COUNT_MAX);
      if (options.count === 0) throw new CommandError(SYNTAX);
    } else throw new CommandError(SYNTAX);
  }
  return options;
}

/** An earlier release would not heed the type, and holds only strings. */
function mayHold(client: RespClient, type: number): boolean {
  if (type === ANY_TYPE || type === ValueType.String) return true;
  return type > 0 && levelOf(client.map()) >= FeatureLevel.Collections;
}

export function* scan(client: RespClient, words: Words): Task {
  const given = parseUnsigned(words.bytes, words.start(1), words.end(1));
  if (given === null) throw new CommandError("ERR invalid cursor");
  const { pattern, count, type } = readScanOptions(words);
  const keyspace = client.keyspace();
  const first = Math.floor(Number(given) / CURSORS_PER_PARTITION);
  const partitions = mayHold(client, type)
    ? client.listedPartitions().filter((at) => at >= first)
    : [];
  let cursor = partitions[0] === first ? Number(given) % CURSORS_PER_PARTITION : 0;
  const found: Uint8Array[] = [];
  let left = count;
  let bytes = 0;
  let width = 1;
  while (partitions.length > 0 && left > 0 && bytes < SCAN_BYTES) {
    const limit = Math.min(left, SLICE_KEYS);
    const round = partitions.slice(0, width).map((partition, index) =>
      sliceOf(Kind.Scan, keyspace, partition, index === 0 ? cursor : 0, pattern, limit)
    );
    for (const { request } of type === ANY_TYPE ? [] : round) {
      request.setValue(Uint8Array.of(type)).flags |= Flag.OfType;
    }
    yield round;
    for (const op of round) {
      const before = found.length;
      for (const keys = keysIn(op); !keys.done;) found.push(keys.bytes32());
      bytes += op.result.byteCount;
      cursor = op.result.cursor;
      // A slice that reached its partition's end may have looked at far fewer keys than it could.
      left -= cursor === 0 ? found.length - before : limit;
      if (cursor === 0) partitions.shift();
      if (cursor !== 0 || left <= 0 || bytes >= SCAN_BYTES) break;
    }
    // Where partitions hold few keys, asking several at once saves round trips.
    width = cursor === 0
      ? Math.min(2 * width, SCAN_WIDTH_MAX, SLICES_PER_ROUND * SLICE_KEYS / limit)
      : 1;
  }
  return [`${partitions.length === 0 ? 0 : partitions[0] * CURSORS_PER_PARTITION + cursor}`, found];
}
