/** Commands on a whole keyspace, which walk its partitions a slice at a time. */
import { Writer } from "../../../protocol/bytes.ts";
import { Kind } from "../../../protocol/operation.ts";
import { beginArray, OK, writeBulk } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { CommandError, type Operation, replyTooLarge, SYNTAX } from "../../commands/mod.ts";
import { type Keyspace, partitionCount } from "../../placement/map.ts";
import { Access } from "../access.ts";
import type { RespClient } from "./client.ts";
import { local, type LocalCommand } from "./command.ts";
import { PacedReply, RespJob, type Task } from "./job.ts";
import { randomKey } from "./random_key.ts";
import { scan } from "./scan.ts";
import { keysIn, sliceOf, SLICES_PER_ROUND } from "./slices.ts";

const PIECE_BYTES = 512 * 1024;

/** Takes each of the partitions from its start to its end, a few at a time. */
function* walk(
  partitions: number[],
  slice: (partition: number, cursor: number) => Operation,
  visit: (op: Operation) => void = () => {},
): Task<void> {
  const left = partitions.map((partition) => ({ partition, cursor: 0 }));
  while (left.length > 0) {
    const places = left.splice(-SLICES_PER_ROUND);
    const round = places.map(({ partition, cursor }) => slice(partition, cursor));
    yield round;
    round.forEach((op, index) => {
      visit(op);
      if (op.result.cursor === 0) return;
      left.push({ partition: places[index].partition, cursor: op.result.cursor });
    });
  }
}

function* countKeys(client: RespClient): Task {
  const keyspace = client.keyspace();
  const counts = client.listedPartitions().map((at) => sliceOf(Kind.Count, keyspace, at, 0));
  if (counts.length > 0) yield counts;
  return counts.reduce((sum, { result }) => sum + result.keyCount, 0);
}

function* listKeys(client: RespClient, pattern: Uint8Array): Task {
  const keyspace = client.keyspace();
  const { frameBytesMax } = client.context.limits;
  const out = new Writer();
  const pieces: Uint8Array[] = [];
  let piecesBytes = 0;
  let count = 0;
  yield* walk(
    client.listedPartitions(),
    (partition, cursor) => sliceOf(Kind.Scan, keyspace, partition, cursor, pattern),
    (op) => {
      for (const keys = keysIn(op); !keys.done; count++) {
        writeBulk(out, keys.bytes, keys.skip(keys.u32()), keys.at);
      }
      if (piecesBytes + out.length > frameBytesMax) {
        throw new CommandError(`${replyTooLarge(frameBytesMax)}; use SCAN`);
      }
      if (out.length < PIECE_BYTES) return;
      piecesBytes += out.length;
      pieces.push(out.take());
    },
  );
  pieces.push(out.take());
  beginArray(out, count);
  return new PacedReply([out.take(), ...pieces]);
}

function* clear(keyspaces: Keyspace[]): Task {
  for (const keyspace of keyspaces) {
    yield* walk(
      Array.from({ length: partitionCount(keyspace) }, (_, partition) => partition),
      (partition, cursor) => sliceOf(Kind.Clear, keyspace, partition, cursor),
    );
  }
  return OK;
}

function flush(client: RespClient, words: Words, keyspaces: Keyspace[]): RespJob {
  const hasMode = words.count > 1 && (words.isAnyCase(1, "sync") || words.isAnyCase(1, "async"));
  if (words.count > (hasMode ? 2 : 1)) throw new CommandError(SYNTAX);
  return new RespJob(client, clear(keyspaces), { writes: true });
}

/** None if it is a database that does not exist. */
function ownKeyspace(client: RespClient): Keyspace[] {
  const own = client.keyspace();
  return writableKeyspaces(client).filter((keyspace) => keyspace === own);
}

function writableKeyspaces(client: RespClient): Keyspace[] {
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
