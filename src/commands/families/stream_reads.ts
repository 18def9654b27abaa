/** Reading on from an id, alone or as one of a group. A group's reply is written whole before anything changes. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { type Collection, Cost } from "../../storage/mod.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { beginStreams } from "../rows/key_split.ts";
import { type ConsumerGroup, openGroup } from "../types/streams/groups.ts";
import { ID_MAX, readId, replyId } from "../types/streams/ids.ts";
import { PENDING_BYTES, PENDING_COST, type PendingEntry } from "../types/streams/pending.ts";
import {
  readStreamOptions,
  streamReadForm,
  type StreamReadOptions,
} from "../types/streams/read_options.ts";
import type { IdSection, RankRange } from "../types/streams/sections.ts";
import { type OpenStream, openStream } from "../types/streams/stream.ts";

const NEW_NEEDS_GROUP = "ERR The > ID can be specified only when calling XREADGROUP using the " +
  "GROUP <group> <consumer> option.";
const LAST_WITH_GROUP = "ERR The $ ID is meaningless in the context of XREADGROUP: you want to " +
  "read the history of this consumer by specifying a proper ID, or use the > ID to get new " +
  "messages. The $ ID would just return an empty result set.";

export const STREAM_READ_COMMANDS: CommandRow[] = [
  call({ name: "xread", arity: -4, ...streamReadForm(false), run: xread }),
  call({
    name: "xreadgroup",
    arity: -7,
    ...streamReadForm(true),
    writes: true,
    returnsMuch: true,
    grows: addedBytes,
    run: xreadgroup,
  }),
];

/** What XREADGROUP will do on one stream. */
interface GroupRead {
  keyAt: number;
  group: ConsumerGroup;
  /** The consumer's own pending entries, if it has asked for those and not for new ones. */
  history: PendingEntry[] | null;
  /** Of new entries. */
  range: RankRange;
}

const NO_RANGE: RankRange = { first: 0, count: 0 };

function rangeAfter(section: IdSection, id: bigint, countMax: number): RankRange {
  const { first, count } = section.between(id + 1n, ID_MAX);
  return { first, count: Math.min(count, countMax) };
}

function beginStream(out: RespWriter, words: Words, keyAt: number): void {
  if (out.version === 2) out.array(2);
  out.bytes(words.bytes, words.start(keyAt), words.end(keyAt));
}

function xread(execution: Execution, words: Words, out: RespWriter): void {
  const { keysAt, streamCount, countMax } = readStreamOptions(words, false);
  const reads: { keyAt: number; stream: OpenStream; range: RankRange }[] = [];
  for (let keyAt = keysAt; keyAt < keysAt + streamCount; keyAt++) {
    const stream = openStream(execution, words, keyAt);
    const idAt = keyAt + streamCount;
    if (words.is(idAt, ">")) throw new CommandError(NEW_NEEDS_GROUP);
    if (words.is(idAt, "$")) continue;
    const range = rangeAfter(stream.entries, readId(words, idAt), countMax);
    if (range.count > 0) reads.push({ keyAt, stream, range });
  }
  if (streamCount > 1) execution.mayPause = false;
  beginStreams(out, reads.length);
  for (const { keyAt, stream, range } of reads) {
    beginStream(out, words, keyAt);
    stream.replyRange(execution, range);
  }
}

/** Leaves out the streams that have nothing new. */
function planReads(execution: Execution, words: Words, options: StreamReadOptions): GroupRead[] {
  const { keysAt, streamCount, groupAt, countMax } = options;
  const reads: GroupRead[] = [];
  // A stream that is named again goes on from where it was left.
  const lastIds = new Map<Collection, bigint>();
  for (let keyAt = keysAt; keyAt < keysAt + streamCount; keyAt++) {
    const group = openGroup(execution, words, keyAt, groupAt, " in XREADGROUP with GROUP option");
    const { stream: { entries, collection }, consumers, pending } = group;
    const idAt = keyAt + streamCount;
    if (words.is(idAt, "$")) throw new CommandError(LAST_WITH_GROUP);
    const id = words.is(idAt, ">") ? ID_MAX : readId(words, idAt);
    if (id === ID_MAX) {
      const range = rangeAfter(entries, lastIds.get(collection) ?? group.lastId, countMax);
      if (range.count === 0) continue;
      lastIds.set(collection, entries.idAt(range.first + range.count - 1));
      reads.push({ keyAt, group, history: null, range });
    } else {
      const consumer = consumers.find(words.view(groupAt + 1));
      const owned = consumer === null ? null : pending.of(consumer.number);
      const history = owned ? [...pending.read(owned, rangeAfter(owned, id, countMax))] : [];
      reads.push({ keyAt, group, history, range: NO_RANGE });
    }
  }
  return reads;
}

/** A consumer that is known may read its history, or without acknowledgement, on a full node. */
function addedBytes(execution: Execution, words: Words): number | null {
  const options = readStreamOptions(words, true);
  const consumer = words.view(options.groupAt + 1);
  let sum = 0;
  for (const { group, range } of planReads(execution, words, options)) {
    sum += group.bytesToTouch(consumer);
    if (options.isAcknowledged) sum += range.count * PENDING_BYTES;
  }
  return sum || null;
}

function xreadgroup(execution: Execution, words: Words, out: RespWriter): void {
  const options = readStreamOptions(words, true);
  const reads = planReads(execution, words, options);
  beginStreams(out, reads.length);
  let cost = 0;
  for (const read of reads) {
    const { keyAt, group: { stream }, history, range } = read;
    beginStream(out, words, keyAt);
    if (history === null) stream.replyRange(execution, range);
    else read.history = replyHistory(execution, stream, history);
    const pendingCount = history?.length ?? (options.isAcknowledged ? range.count : 0);
    cost += (2 + pendingCount) * PENDING_COST + range.count * Cost.Search;
  }
  execution.work.require(cost);
  for (const read of reads) deliver(execution, words, options, read);
}

/** Returns those whose entries have not been deleted, which count as delivered again. */
function replyHistory(
  execution: Execution,
  stream: OpenStream,
  history: PendingEntry[],
): PendingEntry[] {
  const out = execution.reply;
  const found = [];
  out.array(history.length);
  for (const entry of history) {
    if (stream.entries.find(entry.id)) {
      stream.replyEntry(execution);
      found.push(entry);
    } else {
      out.array(2);
      replyId(out, entry.id);
      out.nilArray();
    }
  }
  return found;
}

function deliver(
  execution: Execution,
  words: Words,
  { groupAt, isAcknowledged }: StreamReadOptions,
  { group, history, range: { first, count } }: GroupRead,
): void {
  const { pending, stream: { entries } } = group;
  const deliveredAtMs = Math.floor(execution.wallMs);
  const consumer = group.touch(execution, words.view(groupAt + 1));
  for (const { id, deliveryCount } of history ?? []) {
    pending.put({ id, consumer, deliveredAtMs, deliveryCount: deliveryCount + 1n });
  }
  if (count === 0) return;
  const ids = Array.from({ length: count }, (_, index) => entries.idAt(first + index));
  group.advance(ids);
  if (!isAcknowledged) return;
  for (const id of ids) pending.put({ id, consumer, deliveredAtMs, deliveryCount: 1n });
}
