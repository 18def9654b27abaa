/**
 * RANDOMKEY picks one of the partitions that have keys, and then one of its keys. So a key is the less
 * likely, the more others share its partition.
 */
import { NO_BYTES } from "../../../../protocol/bytes.ts";
import { Kind } from "../../../../protocol/operation.ts";
import type { Operation } from "../../../commands/mod.ts";
import { hashOfCursor, RangeWalk, SliceEnd } from "../../../placement/cursors.ts";
import { hashKey } from "../../../storage/mod.ts";
import type { RespClient } from "../client/client.ts";
import type { Task } from "./job.ts";
import { keysIn, SCAN_WIDTH_MAX, SLICE_KEYS, sliceOf } from "./slices.ts";

/** The first key behind a random place is as likely as the gap before it is wide. One of so many is not. */
const SAMPLE_KEYS = 16;

let draws = 0;

/** A cursor ends in a key's hash, so this serves for one too. */
function randomHash(client: RespClient): number {
  return hashKey(client.context.wallMs() + ++draws, NO_BYTES, 0, 0);
}

export function* randomKey(client: RespClient): Task {
  const { id } = client.keyspace();
  const left = [...client.listedPartitions()];
  for (let width = 1; left.length > 0; width = Math.min(2 * width, SCAN_WIDTH_MAX)) {
    const length = Math.min(width, left.length);
    const picked = Array.from(
      { length },
      () => left.splice(randomHash(client) % left.length, 1)[0],
    );
    const walks = picked.map((range) => new RangeWalk(range));
    const round = walks.map((walk) => sliceOf(Kind.Scan, id, walk, null, SAMPLE_KEYS));
    yield round;
    for (const [index, op] of round.entries()) {
      const { cursor } = op.result;
      let keys = listOf(op);
      if (walks[index].advance(cursor) === SliceEnd.Inside) {
        const later = new RangeWalk(picked[index]);
        later.advance(cursor - hashOfCursor(cursor) + randomHash(client));
        keys = [...yield* sampleFrom(id, later), ...keys].slice(0, SAMPLE_KEYS);
      }
      // Those that it has looked at have all expired, or are of other slots.
      if (keys.length === 0) keys = yield* sampleFrom(id, walks[index]);
      if (keys.length > 0) return keys[randomHash(client) % keys.length];
    }
  }
  return null;
}

/** The next keys of a walk. None only if there are none up to its end. */
function* sampleFrom(keyspace: number, walk: RangeWalk): Task<Uint8Array[]> {
  for (let limit = SAMPLE_KEYS; !walk.isDone; limit = SLICE_KEYS) {
    const op = sliceOf(Kind.Scan, keyspace, walk, null, limit);
    yield [op];
    const keys = listOf(op);
    if (keys.length > 0) return keys;
    walk.advance(op.result.cursor);
  }
  return [];
}

function listOf(op: Operation): Uint8Array[] {
  const list = [];
  for (const keys = keysIn(op); !keys.done;) list.push(keys.bytes32());
  return list;
}
