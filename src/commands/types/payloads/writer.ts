/** A key's value as DUMP gives it: in RDB, with a version and a checksum. */
import { Writer } from "../../../../protocol/bytes.ts";
import { TYPE_NAMES, ValueType } from "../../../../protocol/operation.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import {
  endPayload,
  StreamNodeWriter,
  writeConsumerHead,
  writeGroupHead,
  writePendingEntry,
  writeRawId,
  writeRdbLength,
  writeRdbScore,
  writeRdbString,
  writeStreamTotals,
  WRITTEN_TYPES,
} from "../../../rdb/mod.ts";
import { type Collection, Cost, STEP_BYTES } from "../../../storage/mod.ts";
import { CommandError, replyTooLarge } from "../../rows/errors.ts";
import type { Execution } from "../../rows/execution.ts";
import { sortedSetOf } from "../sorted_sets/sorted_set.ts";
import { type ConsumerGroup, groupsOf } from "../streams/groups.ts";
import { OpenStream } from "../streams/stream.ts";

/** Of `Work`, for each word of a stream's entry and for each id that is written. */
const STREAM_ITEM_COST = 4 * Cost.Step;

/** Appends it to the reply, for the key at the word 1, on which the cursor stands. */
export function writePayload(execution: Execution, words: Words): void {
  const { record, work, replyBytesMax, record: { type, valueLength }, reply: { out } } = execution;
  const start = out.length;
  out.u8(WRITTEN_TYPES[TYPE_NAMES[type] as keyof typeof WRITTEN_TYPES]);
  if (type === ValueType.String) {
    work.spend(valueLength / STEP_BYTES | 0);
    writeRdbLength(out, valueLength);
    const at = out.reserve(valueLength);
    record.copyRange(0, valueLength, out.bytes, at);
  } else {
    const collection = execution.collections.open(words, 1, type);
    work.require(collection.count + collection.part().byteCount / STEP_BYTES);
    collection.requireNodes();
    if (type === ValueType.Stream) writeStream(out, new OpenStream(collection));
    else writeElements(out, collection);
  }
  if (out.length > replyBytesMax) throw new CommandError(replyTooLarge(replyBytesMax));
  work.spend((out.length - start) / STEP_BYTES | 0);
  endPayload(out, start);
}

function writeElements(out: Writer, collection: Collection): void {
  const { type, count, work } = collection;
  const entries = collection.part();
  const table = collection.table();
  const sorted = type === ValueType.SortedSet ? sortedSetOf(collection) : null;
  work.spend(count * Cost.Step);
  writeRdbLength(out, count);
  for (let more = entries.seek(0); more; more = entries.step()) {
    const { bytes, start, end } = entries;
    if (type === ValueType.List) writeRdbString(out, bytes, start, end);
    else if (sorted !== null) {
      writeRdbString(out, bytes, sorted.memberStart, end);
      writeRdbScore(out, sorted.score);
    } else {
      table.read();
      writeRdbString(out, bytes, table.fieldStart, table.valueStart);
      if (type === ValueType.Hash) writeRdbString(out, bytes, table.valueStart, end);
    }
  }
}

function writeStream(out: Writer, stream: OpenStream): void {
  const { entries, entries: { part }, collection: { work } } = stream;
  const packed = new Writer();
  const nodes = new StreamNodeWriter(packed);
  for (let more = part.seek(0); more; more = part.step()) {
    const words = stream.loadedWords();
    work.spend((2 + words.length) * STREAM_ITEM_COST);
    nodes.add(entries.id, words);
  }
  nodes.endNode();
  work.spend(packed.length / STEP_BYTES | 0);
  writeRdbLength(out, nodes.nodeCount);
  out.takeFrom(packed);
  writeStreamTotals(out, stream);
  const groups = groupsOf(stream).list();
  writeRdbLength(out, groups.length);
  for (const group of groups) writeGroup(out, group);
}

function writeGroup(out: Writer, group: ConsumerGroup): void {
  const { pending, pending: { byId }, stream: { collection: { work } } } = group;
  const { first, count } = byId;
  work.spend(2 * count * STREAM_ITEM_COST);
  writeGroupHead(out, group.name, group.lastId, group.readCount);
  writeRdbLength(out, count);
  for (const { id, deliveredAtMs, deliveryCount } of pending.read(byId, { first, count })) {
    writePendingEntry(out, id, deliveredAtMs, deliveryCount);
  }
  const consumers = group.consumers.list();
  writeRdbLength(out, consumers.length);
  for (const { name, number, seenAtMs } of consumers) {
    const owned = pending.of(number);
    const { first, count, part } = owned;
    writeConsumerHead(out, name, seenAtMs);
    writeRdbLength(out, count);
    for (let done = 0; done < count; done++) {
      if (done === 0) part.seek(first);
      else part.step();
      writeRawId(out, owned.id);
    }
  }
}
