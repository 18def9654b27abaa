/**
 * Carries a key of any type from one partition to another, a page at a time. Only plans make these calls.
 *
 *     page:  type:1 expires:f64 client-flags:4 first:4 count:4 total:4 contents
 *     entry: part:1 bytes32, or for a table part:1 field:bytes32 value:bytes32
 *
 * A string's pages count its bytes, and a collection's the entries of all its parts. An absent key gives
 * no bytes at all. Nothing in a page depends on the partition, whose seed orders its tables.
 */
import { Reader, type Writer } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { type Collection, PART_LAYOUTS } from "../../storage/mod.ts";
import { readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import type { Execution } from "../rows/execution.ts";
import { findKey } from "../types/any_key.ts";

const PAGE_BYTES = 1024 * 1024;
const PAGE_ENTRIES_MAX = 8192;

export const DUMP_COMMANDS: CommandRow[] = [
  // KEY FIRST
  call({ name: "dump-page", arity: 3, knownFrom: FeatureLevel.Transactions, run: dumpPage }),
  // KEY PAGE, for a collection. The first page replaces whatever the key holds.
  call({
    name: "load-page",
    arity: 3,
    knownFrom: FeatureLevel.Transactions,
    writes: true,
    grows: true,
    run: loadPage,
  }),
  // KEY EVENT: a keyspace notification that a command has raised on a copy of the key.
  call({
    name: "raise-event",
    arity: 3,
    knownFrom: FeatureLevel.Transactions,
    run: ({ updater }, words) =>
      updater.notify(words.text(2), words.bytes, words.start(1), words.end(1)),
  }),
];

export interface DumpPage {
  readonly bytes: Uint8Array;
  readonly type: number;
  readonly expiresAtMs: number;
  readonly clientFlags: number;
  readonly first: number;
  readonly count: number;
  readonly total: number;
  readonly contents: Uint8Array;
}

export function readPage(bytes: Uint8Array): DumpPage {
  const input = new Reader(bytes);
  const [type, expiresAtMs, clientFlags] = [input.u8(), input.f64(), input.u32()];
  const [first, count, total] = [input.u32(), input.u32(), input.u32()];
  const contents = bytes.subarray(input.at);
  return { bytes, type, expiresAtMs, clientFlags, first, count, total, contents };
}

function dumpPage(execution: Execution, words: Words, { out }: RespWriter): void {
  if (!findKey(execution, words, 1)) return;
  const { record, record: { type, valueLength } } = execution;
  const first = readNumber(words, 2);
  out.u8(type);
  out.f64(record.expiresAtMs);
  out.u32(record.clientFlags);
  out.u32(first);
  const countsAt = out.reserve(8);
  let count = Math.min(PAGE_BYTES, valueLength - first);
  let total = valueLength;
  if (type === ValueType.String) {
    const at = out.reserve(count);
    record.copyRange(first, count, out.bytes, at);
  } else {
    const collection = execution.collections.open(words, 1, type);
    total = PART_LAYOUTS[type].reduce((sum, _, index) => sum + collection.part(index).count, 0);
    count = writeEntries(out, collection, first);
  }
  out.view.setUint32(countsAt, count);
  out.view.setUint32(countsAt + 4, total);
}

/** Returns how many it wrote. */
function writeEntries(out: Writer, collection: Collection, first: number): number {
  let count = 0;
  let skipped = first;
  PART_LAYOUTS[collection.type].forEach(({ hashBytes }, index) => {
    const entries = collection.part(index);
    const table = collection.table(index);
    const hasRoom = () => count < PAGE_ENTRIES_MAX && out.length < PAGE_BYTES;
    for (let more = hasRoom() && entries.seek(skipped); more; more = hasRoom() && entries.step()) {
      out.u8(index);
      if (hashBytes > 0) {
        table.read();
        out.bytes32(entries.bytes, table.fieldStart, table.valueStart);
      }
      out.bytes32(entries.bytes, hashBytes > 0 ? table.valueStart : entries.start, entries.end);
      count++;
    }
    skipped = Math.max(0, skipped - entries.count);
  });
  return count;
}

function loadPage(execution: Execution, words: Words, out: RespWriter): void {
  const { collections, record } = execution;
  const { type, first, expiresAtMs, contents, count, total } = readPage(words.view(2));
  const collection = first === 0
    ? collections.create(words, 1, type)
    : collections.open(words, 1, type);
  collection.willChange();
  for (const input = new Reader(contents); !input.done;) {
    const index = input.u8();
    const start = input.skip(input.u32());
    if (PART_LAYOUTS[type][index].hashBytes === 0) {
      collection.part(index).append(contents, start, input.at);
    } else {
      collection.table(index).find(contents, start, input.at);
      collection.table(index).put(contents, input.skip(input.u32()), input.at);
    }
  }
  collections.close();
  if (expiresAtMs !== 0 && first + count === total && findKey(execution, words, 1)) {
    execution.writer.annotate(record, expiresAtMs, 0);
  }
  out.status("OK");
}
