/**
 * RANDOMKEY picks one of the partitions that have keys, and then one of its keys. So a key is the less
 * likely, the more others share its partition.
 */
import { NO_BYTES } from "../../../protocol/bytes.ts";
import { Kind } from "../../../protocol/operation.ts";
import type { Operation } from "../../commands/mod.ts";
import type { Keyspace } from "../../placement/map.ts";
import { hashKey } from "../../storage/mod.ts";
import type { RespClient } from "./client.ts";
import type { Task } from "./job.ts";
import { keysIn, SCAN_WIDTH_MAX, SLICE_KEYS, sliceOf } from "./slices.ts";

/** The first key behind a random place is as likely as the gap before it is wide. One of so many is not. */
const SAMPLE_KEYS = 16;

let draws = 0;

/** A partition's cursor is a key's hash, so this serves as one too. */
function randomHash(client: RespClient): number {
  return hashKey(client.context.wallMs() + ++draws, NO_BYTES, 0, 0);
}

export function* randomKey(client: RespClient): Task {
  const keyspace = client.keyspace();
  const left = client.listedPartitions();
  for (let width = 1; left.length > 0; width = Math.min(2 * width, SCAN_WIDTH_MAX)) {
    const length = Math.min(width, left.length);
    const picked = Array.from(
      { length },
      () => left.splice(randomHash(client) % left.length, 1)[0],
    );
    const round = picked.map((at) => sliceOf(Kind.Scan, keyspace, at, 0, null, SAMPLE_KEYS));
    yield round;
    for (const [index, op] of round.entries()) {
      let keys = listOf(op);
      if (op.result.cursor !== 0) {
        const later = yield* sampleFrom(keyspace, picked[index], randomHash(client));
        keys = [...later, ...keys].slice(0, SAMPLE_KEYS);
        // Those that it has looked at have all expired.
        if (keys.length === 0) keys = yield* sampleFrom(keyspace, picked[index], op.result.cursor);
      }
      if (keys.length > 0) return keys[randomHash(client) % keys.length];
    }
  }
  return null;
}

/** The first keys from a cursor on. None only if there are none up to the partition's end. */
function* sampleFrom(keyspace: Keyspace, partition: number, cursor: number): Task<Uint8Array[]> {
  for (let limit = SAMPLE_KEYS;; limit = SLICE_KEYS) {
    const op = sliceOf(Kind.Scan, keyspace, partition, cursor, null, limit);
    yield [op];
    const keys = listOf(op);
    cursor = op.result.cursor;
    if (keys.length > 0 || cursor === 0) return keys;
  }
}

function listOf(op: Operation): Uint8Array[] {
  const list = [];
  for (const keys = keysIn(op); !keys.done;) list.push(keys.bytes32());
  return list;
}
