/** Commands on a whole keyspace, which walk its partitions a slice at a time. */
import { cloneBytes, Reader, Writer } from "../../../../protocol/bytes.ts";
import { Kind } from "../../../../protocol/operation.ts";
import { beginArray, OK, writeBulk } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, type Operation, replyTooLarge, SYNTAX } from "../../../commands/mod.ts";
import { RangeWalk, SliceEnd } from "../../../placement/cursors.ts";
import { type PublicKeyspace, servingPartitions } from "../../../placement/public_map.ts";
import { Access } from "../../access.ts";
import { RangeCount } from "../../range_count.ts";
import type { RespClient } from "../client/client.ts";
import { local, type LocalCommand } from "./command.ts";
import { PacedReply, RespJob, type Task } from "./job.ts";
import { randomKey } from "./random_key.ts";
import { scan } from "./scan.ts";
import { sliceOf, SLICES_PER_ROUND } from "./slices.ts";

const PIECE_BYTES = 512 * 1024;

/** Takes each walk to its end, `width` at a time. `take` must advance it. */
function* finish<Walk extends RangeWalk>(
  walks: Walk[],
  width: number,
  slice: (walk: Walk) => Operation,
  take: (walk: Walk, op: Operation) => void,
): Task<void> {
  const left = [...walks];
  while (left.length > 0) {
    const active = left.splice(-width);
    const round = active.map(slice);
    yield round;
    active.forEach((walk, index) => take(walk, round[index]));
    left.push(...active.filter(({ isDone }) => !isDone));
  }
}

/** A partition knows its count, unless a reshape has it hold other keys too. */
function* countKeys(client: RespClient): Task {
  const { id } = client.keyspace();
  const counts = client.listedPartitions().map((range) => new RangeCount(range));
  yield* finish(
    counts,
    counts.length,
    (count) => sliceOf(Kind.Count, id, count),
    (count, { result }) => count.take(result),
  );
  return counts.reduce((sum, { keyCount }) => sum + keyCount, 0);
}

/** It holds the results for its piece back until that is finished, since it may restart. */
class RangeListing extends RangeWalk {
  readonly held: Uint8Array[] = [];
}

function* listKeys(client: RespClient, pattern: Uint8Array): Task {
  const { id } = client.keyspace();
  const { frameBytesMax } = client.context.limits;
  const out = new Writer();
  const pieces: Uint8Array[] = [];
  const finished: Uint8Array[] = [];
  let heldBytes = 0;
  let piecesBytes = 0;
  let count = 0;
  const checkSize = (byteCount: number) => {
    if (byteCount > frameBytesMax) {
      throw new CommandError(`${replyTooLarge(frameBytesMax)}; use SCAN`);
    }
  };
  yield* finish(
    client.listedPartitions().map((range) => new RangeListing(range)),
    SLICES_PER_ROUND,
    (walk) => sliceOf(Kind.Scan, id, walk, pattern),
    (walk, op) => {
      const { cursor, value, valueStart, valueEnd } = op.result;
      const end = walk.advance(cursor);
      // The value may be a small part of a link's buffer.
      if (valueEnd > valueStart) walk.held.push(cloneBytes(value, valueStart, valueEnd));
      checkSize(heldBytes += valueEnd - valueStart);
      if (end === SliceEnd.Inside) return;
      for (const held of walk.held.splice(0)) {
        if (end === SliceEnd.Finished) finished.push(held);
        else heldBytes -= held.length;
      }
    },
  );
  for (let list; (list = finished.pop()) !== undefined;) {
    for (const keys = new Reader(list); !keys.done; count++) {
      writeBulk(out, keys.bytes, keys.skip(keys.u32()), keys.at);
    }
    checkSize(piecesBytes + out.length);
    if (out.length < PIECE_BYTES) continue;
    piecesBytes += out.length;
    pieces.push(out.take());
    // The next piece has a turn of its own.
    yield (resume) => resume();
  }
  pieces.push(out.take());
  beginArray(out, count);
  return new PacedReply([out.take(), ...pieces]);
}

function* clear(keyspaces: PublicKeyspace[]): Task {
  for (const keyspace of keyspaces) {
    yield* finish(
      servingPartitions(keyspace).map((range) => new RangeWalk(range)),
      SLICES_PER_ROUND,
      (walk) => sliceOf(Kind.Clear, keyspace.id, walk),
      (walk, { result }) => walk.advance(result.cursor),
    );
  }
  return OK;
}

function flush(client: RespClient, words: Words, keyspaces: PublicKeyspace[]): RespJob {
  const hasMode = words.count > 1 && (words.isAnyCase(1, "sync") || words.isAnyCase(1, "async"));
  if (words.count > (hasMode ? 2 : 1)) throw new CommandError(SYNTAX);
  return new RespJob(client, clear(keyspaces), { writes: true });
}

/** None if it is a database that does not exist. */
function ownKeyspace(client: RespClient): PublicKeyspace[] {
  const own = client.keyspace();
  return writableKeyspaces(client).filter((keyspace) => keyspace === own);
}

function writableKeyspaces(client: RespClient): PublicKeyspace[] {
  return client.map().keyspaces.filter(({ name }) => client.rights.access(name) === Access.Write);
}

const READS = { access: Access.Read, inMulti: "surveys" } as const;
const WRITES = { access: Access.Write, onlyDeletes: true, inMulti: "splits" } as const;

export const WALK_COMMANDS: LocalCommand[] = [
  local("dbsize", 1, (client) => new RespJob(client, countKeys(client)), READS),
  local("keys", 2, (client, words) => new RespJob(client, listKeys(client, words.view(1))), READS),
  local("randomkey", 1, (client) => new RespJob(client, randomKey(client)), READS),
  local("scan", -2, (client, words) => new RespJob(client, scan(client, words)), READS),
  local("flushdb", -1, (client, words) => flush(client, words, ownKeyspace(client)), WRITES),
  local("flushall", -1, (client, words) => flush(client, words, writableKeyspaces(client)), WRITES),
];
