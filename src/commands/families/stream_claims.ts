/** Passing pending entries to another consumer. The reply is written whole before anything changes. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { readInteger, readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { INT64_MAX } from "../text/integers.ts";
import { type ConsumerGroup, openGroup } from "../types/streams/groups.ts";
import { ID_MAX, parseId, readId, readRangeStart, replyId } from "../types/streams/ids.ts";
import {
  LISTING_COST,
  PENDING_BYTES,
  PENDING_COST,
  type PendingEntry,
} from "../types/streams/pending.ts";

const CLAIM = { arity: -6, writes: true, returnsMuch: true, grows: addedBytes };

export const STREAM_CLAIM_COMMANDS: CommandRow[] = [
  call({ name: "xclaim", ...CLAIM, run: xclaim }),
  call({ name: "xautoclaim", ...CLAIM, run: xautoclaim }),
];

const BAD_COUNT = "ERR COUNT must be > 0";
const COUNT_DEFAULT = 100;
const COUNT_MAX = INT64_MAX / 16n;
/** XAUTOCLAIM looks at so many pending entries for each that it may claim. */
const ATTEMPTS_PER_CLAIM = 10;

/** Only a new consumer and FORCE add anything, so a full node's backlog can still be claimed. */
function addedBytes(execution: Execution, words: Words): number | null {
  const consumerBytes = openGroup(execution, words).bytesToTouch(words.view(3));
  for (let at = 5; at < words.count; at++) {
    if (words.isAnyCase(at, "force")) return consumerBytes + words.count * PENDING_BYTES;
  }
  return consumerBytes || null;
}

class StreamClaim {
  isJustIds = false;
  deliveredAtMs: number;
  /** Negative if the count is only to be raised. */
  deliveryCount = -1n;
  /** Of the replies written. */
  count = 0;
  /** Pending entries whose entries are gone from the stream. */
  readonly deletedIds: bigint[] = [];
  readonly nowMs: number;
  readonly #execution: Execution;
  readonly #idleMsMin: number;
  /** By id, as text: a `Map` hashes only the low bits of a bigint, which ids share. */
  readonly #claimed = new Map<string, PendingEntry>();

  constructor(execution: Execution, words: Words, name: string) {
    this.#execution = execution;
    this.#idleMsMin = readNumber(words, 4, `ERR Invalid min-idle-time argument for ${name}`);
    this.deliveredAtMs = this.nowMs = Math.floor(execution.wallMs);
  }

  /** Replies with an entry if it can be claimed. `stored` is null for one that is forced to be pending. */
  consider({ stream }: ConsumerGroup, id: bigint, stored: PendingEntry | null): void {
    this.#execution.work.spend(LISTING_COST);
    if (!stream.entries.find(id)) {
      if (stored !== null) this.deletedIds.push(id);
      return;
    }
    const key = id.toString(16);
    const old = this.#claimed.get(key) ?? stored;
    const idleMs = old === null ? Infinity : Math.max(0, this.nowMs - old.deliveredAtMs);
    if (idleMs < this.#idleMsMin) return;
    const raised = (old?.deliveryCount ?? 1n) + (this.isJustIds ? 0n : 1n);
    const deliveryCount = this.deliveryCount < 0n ? raised : this.deliveryCount;
    this.#claimed.set(key, { id, consumer: 0, deliveredAtMs: this.deliveredAtMs, deliveryCount });
    this.count++;
    if (this.isJustIds) replyId(this.#execution.reply, id);
    else stream.replyEntry(this.#execution);
  }

  apply(group: ConsumerGroup, consumerName: Uint8Array): void {
    const { pending } = group;
    this.#execution.work.require((1.5 * this.count + this.deletedIds.length) * PENDING_COST);
    for (const id of this.deletedIds) pending.remove(id);
    if (this.count === 0) return;
    const consumer = group.touch(this.#execution, consumerName);
    for (const entry of this.#claimed.values()) pending.put({ ...entry, consumer });
  }
}

function xclaim(execution: Execution, words: Words, out: RespWriter): void {
  const group = openGroup(execution, words);
  const claim = new StreamClaim(execution, words, "XCLAIM");
  const ids: bigint[] = [];
  for (let id; 5 + ids.length < words.count && (id = parseId(words, 5 + ids.length)) !== null;) {
    ids.push(id);
  }
  const { isForced, lastId } = readClaimOptions(words, 5 + ids.length, claim);
  const itemsAt = out.position;
  for (const id of ids) {
    const stored = group.pending.find(id);
    if (stored !== null || isForced) claim.consider(group, id, stored);
  }
  out.wrapInArray(itemsAt, claim.count);
  claim.apply(group, words.view(3));
  if (lastId <= group.lastId) return;
  group.lastId = lastId;
  group.save();
}

function readClaimOptions(words: Words, from: number, claim: StreamClaim) {
  const invalid = (option: string) => `ERR Invalid ${option} option argument for XCLAIM`;
  const { nowMs } = claim;
  let isForced = false;
  let lastId = 0n;
  let timeMs = nowMs;
  for (let at = from; at < words.count; at++) {
    const hasValue = at + 1 < words.count;
    if (words.isAnyCase(at, "force")) isForced = true;
    else if (words.isAnyCase(at, "justid")) claim.isJustIds = true;
    else if (hasValue && words.isAnyCase(at, "idle")) {
      timeMs = nowMs - readNumber(words, ++at, invalid("IDLE"));
    } else if (hasValue && words.isAnyCase(at, "time")) {
      timeMs = readNumber(words, ++at, invalid("TIME"));
    } else if (hasValue && words.isAnyCase(at, "retrycount")) {
      claim.deliveryCount = BigInt(readInteger(words, ++at, invalid("RETRYCOUNT")));
    } else if (hasValue && words.isAnyCase(at, "lastid")) lastId = readId(words, ++at);
    else throw new CommandError(`ERR Unrecognized XCLAIM option '${words.text(at)}'`);
  }
  // The client's clock may be ahead of this one.
  if (timeMs >= 0 && timeMs < nowMs) claim.deliveredAtMs = timeMs;
  return { isForced, lastId };
}

function xautoclaim(execution: Execution, words: Words, out: RespWriter): void {
  const claim = new StreamClaim(execution, words, "XAUTOCLAIM");
  const firstId = readRangeStart(words, 5);
  let countMax = COUNT_DEFAULT;
  for (let at = 6; at < words.count; at++) {
    if (words.isAnyCase(at, "justid")) claim.isJustIds = true;
    else if (words.isAnyCase(at, "count") && ++at < words.count) {
      const count = readInteger(words, at, BAD_COUNT);
      if (count < 1 || count > COUNT_MAX) throw new CommandError(BAD_COUNT);
      countMax = Number(count);
    } else throw new CommandError(SYNTAX);
  }
  const group = openGroup(execution, words);
  const { pending, pending: { byId } } = group;
  const itemsAt = out.position;
  let attempts = ATTEMPTS_PER_CLAIM * countMax;
  let nextId = 0n;
  for (const entry of pending.read(byId, byId.between(firstId, ID_MAX))) {
    if (attempts-- === 0 || claim.count + claim.deletedIds.length === countMax) {
      nextId = entry.id;
      break;
    }
    claim.consider(group, entry.id, entry);
  }
  const headAt = out.position;
  out.array(3);
  replyId(out, nextId);
  out.array(claim.count);
  out.moveBefore(itemsAt, headAt);
  out.array(claim.deletedIds.length);
  for (const id of claim.deletedIds) replyId(out, id);
  claim.apply(group, words.view(3));
}
