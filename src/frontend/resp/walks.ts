/**
 * Commands on a whole keyspace, which walk its partitions a slice at a time.
 *
 * A SCAN cursor is a partition's number above that partition's own 32-bit cursor. The count of
 * partitions is fixed and a partition's cursor means the same on every copy, so any node can go on
 * from it, whatever has grown, moved or failed meanwhile.
 */
import { NO_BYTES, Reader, Writer } from "../../../protocol/bytes.ts";
import { Flag, Kind, TYPE_NAMES, ValueType } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { beginArray, OK, writeBulk } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import {
  clamp,
  CommandError,
  type Operation,
  parseUnsigned,
  readInteger,
  replyTooLarge,
  SYNTAX,
} from "../../commands/mod.ts";
import { type Keyspace, levelOf, partitionCount } from "../../placement/map.ts";
import { firstSlotOf } from "../../placement/slots.ts";
import { hashKey } from "../../storage/mod.ts";
import { Access } from "../access.ts";
import type { RespClient } from "./client.ts";
import { local, type LocalCommand } from "./command.ts";
import { newOperation, PacedReply, RespJob, type Task } from "./job.ts";

const CURSORS_PER_PARTITION = 2 ** 32;
const SLICE_KEYS = 1024;
const SLICES_PER_ROUND = 4;
const SCAN_WIDTH_MAX = 32;
const SCAN_COUNT_DEFAULT = 10;
const SCAN_COUNT_MAX = 16 * 1024;
/** A SCAN stops early once it has this much to return. */
const SCAN_BYTES = 1024 * 1024;
const ANY_TYPE = TYPE_NAMES.length;
const PIECE_BYTES = 512 * 1024;

let draws = 0;

function sliceOf(
  kind: number,
  keyspace: Keyspace,
  partition: number,
  cursor: number,
  pattern: Uint8Array | null = null,
  limit = SLICE_KEYS,
): Operation {
  const op = newOperation(kind, keyspace.id);
  const { request } = op;
  request.slot = firstSlotOf(partition, partitionCount(keyspace));
  request.cursor = cursor;
  request.count = limit;
  if (pattern !== null) {
    request.flags = Flag.Matching;
    request.argument = pattern;
  }
  return op;
}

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

function keysIn({ result }: Operation): Reader {
  return new Reader(result.value, result.valueStart, result.valueEnd);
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

/** Takes the partitions in a random order, and in each goes on from a random place. */
function* randomKey(client: RespClient): Task {
  const keyspace = client.keyspace();
  const left = client.listedPartitions();
  const draw = (bound: number) =>
    hashKey(client.context.wallMs() + ++draws, NO_BYTES, 0, 0) % bound;
  for (let width = 1; left.length > 0; width = Math.min(2 * width, SCAN_WIDTH_MAX)) {
    const length = Math.min(width, left.length);
    const picked = Array.from({ length }, () => left.splice(draw(left.length), 1)[0]);
    for (const isFromStart of [false, true]) {
      let places = picked.map((at) => ({
        at,
        cursor: isFromStart ? 0 : draw(CURSORS_PER_PARTITION),
      }));
      while (places.length > 0) {
        const round = places.map(({ at, cursor }) =>
          sliceOf(Kind.Scan, keyspace, at, cursor, null, 1)
        );
        yield round;
        const keys = round.map(keysIn).find(({ done }) => !done);
        if (keys !== undefined) return keys.bytes32();
        places = places.map(({ at }, index) => ({ at, cursor: round[index].result.cursor }))
          .filter(({ cursor }) => cursor !== 0);
      }
    }
  }
  return null;
}

function* scan(client: RespClient, words: Words): Task {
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

function writableKeyspaces(client: RespClient): Keyspace[] {
  return client.map().keyspaces.filter(({ name }) => client.rights.access(name) === Access.Write);
}

const READS = { access: Access.Read };
const WRITES = { access: Access.Write };

export const WALK_COMMANDS: LocalCommand[] = [
  local("dbsize", 1, (client) => new RespJob(client, countKeys(client)), READS),
  local("keys", 2, (client, words) => new RespJob(client, listKeys(client, words.view(1))), READS),
  local("randomkey", 1, (client) => new RespJob(client, randomKey(client)), READS),
  local("scan", -2, (client, words) => new RespJob(client, scan(client, words)), READS),
  local("flushdb", -1, (client, words) => flush(client, words, [client.keyspace()]), WRITES),
  local("flushall", -1, (client, words) => flush(client, words, writableKeyspaces(client)), WRITES),
];
