/**
 * A SCAN cursor is a partition's number above that partition's own 32-bit cursor, or once the keyspace has
 * been reshaped, a cursor of `placement/cursors.ts`. Either means the same on every copy, so any node can
 * go on from it, whatever has grown, moved or failed meanwhile.
 */
import { Flag, Kind, TYPE_NAMES, ValueType } from "../../../../protocol/operation.ts";
import { FeatureLevel } from "../../../../protocol/release.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { clamp, CommandError, parseUnsigned, readInteger, SYNTAX } from "../../../commands/mod.ts";
import {
  cursorAt,
  hashOfCursor,
  isTagged,
  partitionAround,
  slotOfCursor,
} from "../../../placement/cursors.ts";
import type { SlotRange } from "../../../placement/layouts.ts";
import { levelOf } from "../../../placement/map.ts";
import { type PublicKeyspace, virtualPartitionCount } from "../../../placement/public_map.ts";
import { firstSlotOf, partitionOfSlot, SLOT_COUNT } from "../../../placement/slots.ts";
import type { RespClient } from "../client/client.ts";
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

/** Where a SCAN stands. It keeps nothing between calls, so the primaries choose its pieces. */
class ScanPlace {
  readonly #isReshaped: boolean;

  constructor(readonly keyspace: PublicKeyspace, readonly slot: number, readonly cursor = 0) {
    this.#isReshaped = isTagged(cursor) || keyspace.goal.lineage !== undefined;
  }

  static parse(keyspace: PublicKeyspace, given: number): ScanPlace {
    if (!Number.isSafeInteger(given)) return new ScanPlace(keyspace, SLOT_COUNT);
    if (isTagged(given)) return new ScanPlace(keyspace, slotOfCursor(given, 0), given);
    const partition = Math.floor(given / CURSORS_PER_PARTITION);
    const slot = firstSlotOf(partition, virtualPartitionCount(keyspace));
    return new ScanPlace(keyspace, slot, given % CURSORS_PER_PARTITION);
  }

  /** As its client gets it. */
  get text(): string {
    const { keyspace, slot, cursor } = this;
    if (slot >= SLOT_COUNT) return "0";
    if (isTagged(cursor)) return `${cursor}`;
    if (cursor === 0 && this.#isReshaped) return `${cursorAt(slot)}`;
    const partition = partitionOfSlot(slot, virtualPartitionCount(keyspace));
    return `${partition * CURSORS_PER_PARTITION + cursor}`;
  }

  /** A node of an earlier release knows no ranges, and stops at its partition's end. */
  fill(request: { slot: number; endSlot: number; cursor: number }): void {
    request.slot = this.slot;
    request.endSlot = this.#isReshaped ? SLOT_COUNT : 0;
    request.cursor = this.cursor;
  }

  /** Takes the cursor that its slice has returned. */
  next(cursor: number): ScanPlace {
    const { keyspace, slot } = this;
    if (cursor !== 0) return new ScanPlace(keyspace, slotOfCursor(cursor, slot), cursor);
    if (this.#isReshaped) return new ScanPlace(keyspace, SLOT_COUNT);
    return new ScanPlace(keyspace, partitionAround(slot, virtualPartitionCount(keyspace)).end);
  }

  /** Passes over the slots that other nodes list, and takes the ranges behind it out of `listed`. */
  within(listed: SlotRange[]): ScanPlace {
    while (listed.length > 0 && listed[0].end <= this.slot) listed.shift();
    const first = listed[0]?.first ?? SLOT_COUNT;
    return first > this.slot ? new ScanPlace(this.keyspace, first) : this;
  }
}

export function* scan(client: RespClient, words: Words): Task {
  const given = parseUnsigned(words.bytes, words.start(1), words.end(1));
  if (given === null) throw new CommandError("ERR invalid cursor");
  const { pattern, count, type } = readScanOptions(words);
  const keyspace = client.keyspace();
  const listed = mayHold(client, type) ? [...client.listedPartitions()] : [];
  let place = ScanPlace.parse(keyspace, Number(given)).within(listed);
  const found: Uint8Array[] = [];
  let left = count;
  let bytes = 0;
  let width = 1;
  while (listed.length > 0 && left > 0 && bytes < SCAN_BYTES) {
    const limit = Math.min(left, SLICE_KEYS);
    const asked = listed.slice(0, width).map(({ first }, index) =>
      index === 0 ? place : new ScanPlace(keyspace, first)
    );
    const round = asked.map((at) => sliceOf(Kind.Scan, keyspace.id, at, pattern, limit));
    for (const { request } of type === ANY_TYPE ? [] : round) {
      request.setValue(Uint8Array.of(type)).flags |= Flag.OfType;
    }
    yield round;
    let isInside = false;
    for (const [index, op] of round.entries()) {
      // A piece need not end where this node's map has the next partition begin.
      if (asked[index].slot !== place.slot) break;
      const before = found.length;
      for (const keys = keysIn(op); !keys.done;) found.push(keys.bytes32());
      bytes += op.result.byteCount;
      place = asked[index].next(op.result.cursor).within(listed);
      isInside = hashOfCursor(place.cursor) !== 0;
      // A slice that reached its piece's end may have looked at far fewer keys than it could.
      left -= isInside ? limit : found.length - before;
      if (isInside || left <= 0 || bytes >= SCAN_BYTES) break;
    }
    // Where partitions hold few keys, asking several at once saves round trips.
    width = isInside
      ? 1
      : Math.min(2 * width, SCAN_WIDTH_MAX, SLICES_PER_ROUND * SLICE_KEYS / limit);
  }
  return [place.text, found];
}
