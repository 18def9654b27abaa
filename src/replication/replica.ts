/**
 * What one node holds of one partition, in any role. A primary and an heir hold every arena; a
 * backup of a coded group holds the mirrored ones, and adds the rest into the group's parity.
 *
 * An update is `changes outcome outcome-length:2`, where the changes are the store's. A length that does
 * not fit is written as `outcome-length:4 FFFF`. The outcome may begin with a note for the `Intents`.
 */
import type { TierName } from "../../protocol/admin.ts";
import { FormatError, type Reader, readU16, readU32, type Writer } from "../../protocol/bytes.ts";
import { Flag, type Request, type Result } from "../../protocol/operation.ts";
import type { Peer } from "../link/peer.ts";
import {
  createStore,
  type HeldArenas,
  type Memory,
  type Parity,
  type Store,
  StoreFollower,
} from "../storage/mod.ts";
import { Intents, noteEnd, outcomesIn, readNote, startsWithNote } from "./intents.ts";
import { checkOutcomeLength, newestRetryOf, Outcomes, retryStampOf } from "./outcomes.ts";
import { RecentUpdates, type UpdateFiler } from "./recent_updates.ts";
import { Tail } from "./tail.ts";

const LONG_OUTCOME = 0xffff;
/** Says that intents come before saved outcomes, which begin with a number that is not negative. */
const INTENTS_FOLLOW = -1;

/** For an update whose outcome, if any, has been written from `split` on. */
export function endUpdate(out: Writer, split: number): void {
  const length = out.length - split;
  if (length >= LONG_OUTCOME) out.u32(length);
  out.u16(Math.min(length, LONG_OUTCOME));
}

export function changesEnd(update: Uint8Array, end: number): number {
  const length = readU16(update, end - 2);
  if (length < LONG_OUTCOME) return end - 2 - length;
  return end < 6 ? -1 : end - 6 - readU32(update, end - 6);
}

function outcomeStart(update: Uint8Array, split: number): number {
  return startsWithNote(update, split) ? noteEnd(update, split) : split;
}

function outcomeEnd(update: Uint8Array, end: number): number {
  return end - (readU16(update, end - 2) < LONG_OUTCOME ? 2 : 6);
}

export interface GroupName {
  keyspace: number;
  group: number;
  tier: TierName;
}

export interface ReplicaOrigin {
  bornAtMs: number;
  seed: number;
  holds: HeldArenas;
}

export interface UpdateRecorder {
  update(replica: Replica, update: Uint8Array, start: number, end: number): void;
}

export class Replica implements UpdateFiler {
  // What every update reads comes first.
  readonly store: Store;
  readonly column: number;
  parity: Parity | null = null;
  /** The log of a persistent keyspace, or a backup on disk. */
  recorder: UpdateRecorder | null = null;
  /** The link whose updates it accepts. A newer primary's Attach takes it over: that is the fence. */
  source: Peer | null = null;
  /** The number of the last update applied. Numbers run on across terms. */
  position = 0;
  /**
   * Every member has the updates up to here, on disk if the keyspace is persistent. So they are part
   * of every later history.
   */
  commit = 0;
  readonly #follower: StoreFollower;
  readonly #recent: RecentUpdates;
  #tailBytes = 0;

  /** These two reach up to `#filedAt`. Later updates are still among the node's recent ones. */
  readonly #tail = new Tail();
  readonly #outcomes: Outcomes;
  #filedAt = 0;
  /** Null until a transaction across partitions has come here. */
  intents: Intents | null = null;
  readonly keyspace: number;
  readonly group: number;
  readonly bornAtMs: number;
  readonly seed: number;
  /** This node's log has the updates up to here. A baseline voids what is being synced. */
  synced = 0;
  baselines = 0;
  /** The log's next block has updates of this replica. */
  isUnsynced = false;
  /** The arenas know which chunks changed only for positions after this one. */
  historyStart = 0;
  /** The `since` of the role under which it last began a copy, and how far that copy has read. */
  copySince = 0;
  copiedAt = 0;
  /** A gather needs the tail after this position. */
  pinnedAt = Infinity;
  /**
   * `current`: it is at `position` of the partition's history, apart from missing chunks.
   * `stale`: it was so once, and waits for a baseline. `blank`: it holds nothing, and waits too.
   */
  state: "current" | "stale" | "blank" = "current";

  constructor(name: GroupName, column: number, origin: ReplicaOrigin, memory: Memory) {
    const { bornAtMs, seed, holds } = origin;
    const account = memory.accountOf(name.keyspace);
    this.store = createStore(name.tier, { sharedSeed: seed, memory, account, holds });
    this.#follower = StoreFollower.of(memory);
    this.#recent = RecentUpdates.of(memory);
    this.#outcomes = new Outcomes(this.#recent.longOutcomes);
    this.keyspace = name.keyspace;
    this.group = name.group;
    this.column = column;
    this.bornAtMs = bornAtMs;
    this.seed = seed;
  }

  /** Nothing is missing, and nothing that it copied can still be lost from the history. */
  get isComplete(): boolean {
    return this.state !== "blank" && this.store.missingCount === 0 &&
      this.commit >= this.copiedAt;
  }

  /** No less than what its updates above the commit mark take. */
  get uncommittedBytesMax(): number {
    return this.commit < this.position ? this.#tailBytes + this.#recent.out.length : 0;
  }

  /** For prefetching: loads what every update reads. */
  touch(): number {
    return this.column ^ this.#tailBytes;
  }

  /** Applies the next update, which another node made. If that is malformed, nothing changes. */
  apply(update: Uint8Array, start: number, end: number): void {
    const split = end - start < 2 ? -1 : changesEnd(update, end);
    if (split < start) throw new FormatError("an update is shorter than its outcome");
    if (split < end - 2) {
      checkOutcomeLength(outcomeEnd(update, end) - split);
      checkOutcomeLength(outcomeEnd(update, end) - outcomeStart(update, split));
    }
    const { store, parity, column, position } = this;
    this.#follower.apply(store, parity, column, update, start, split, position + 1);
    this.#recent.out.raw(update, start, end);
    this.#advance(update, start, split, end);
  }

  /**
   * Takes in the next update, which this node has made in its store and written to its recent ones.
   * Its outcome begins at `split`.
   */
  publish(split: number): void {
    const { start, out: { bytes: update, length: end } } = this.#recent;
    this.parity?.apply(this.column, update, start, split);
    this.#advance(update, start, split, end);
  }

  file(update: Uint8Array, start: number, end: number, position: number): void {
    const split = changesEnd(update, end);
    if (split < end - 2) {
      const passed = startsWithNote(update, split) ? outcomesIn(update, split) : null;
      if (passed !== null) this.#outcomes.merge(passed);
      this.#outcomes.add(update, outcomeStart(update, split), outcomeEnd(update, end));
    }
    this.#filedAt = position;
    if (position > Math.min(this.commit, this.pinnedAt)) this.#tail.append(update, start, end);
    else if (this.#tailBytes === 0) return;
    this.#trimTail();
  }

  /** Visits the updates after a position, which the tail must reach back to. */
  forEachUpdateAfter(
    position: number,
    visit: (update: Uint8Array, start: number, end: number, position: number) => void,
  ): void {
    this.#recent.fileAll();
    const count = this.position - position;
    this.#tail.forEachOfLast(count, (update, start, end) => visit(update, start, end, ++position));
  }

  /** Joins the stream after `position`, from a baseline or a checkpoint. */
  startAt(position: number, commit: number): void {
    this.clearTail();
    this.position =
      this.historyStart =
      this.copiedAt =
      this.synced =
        position;
    this.commit = commit;
    this.baselines++;
    this.state = "current";
  }

  commitThrough(position: number): void {
    if (position > this.commit) this.commit = position;
    if (this.#tailBytes > 0) this.#trimTail();
  }

  clearTail(): void {
    this.#recent.fileAll();
    this.#tail.clear();
    this.#tailBytes = 0;
  }

  /** Whether the request must not run, because it did or may have already. Then its result is set. */
  recall(request: Request, result: Result): boolean {
    const isRetry = (request.flags & Flag.Retry) !== 0;
    if (!isRetry && request.stamp > this.#recent.newestRetry) return false;
    this.#recent.fileAll();
    return this.#outcomes.recall(request, result);
  }

  hasOutcomeOf(request: Request): boolean {
    this.#recent.fileAll();
    return this.#outcomes.has(request);
  }

  /** With the intents: all that it has beside its arenas. */
  saveOutcomes(out: Writer): void {
    this.#recent.fileAll();
    if (this.intents?.isEmpty === false) {
      out.f64(INTENTS_FOLLOW);
      this.intents.save(out);
    }
    this.#outcomes.save(out);
  }

  /** For a partition that takes over some of its slots. */
  passOutcomes(out: Writer, bytesMax: number): void {
    this.#recent.fileAll();
    this.#outcomes.saveNewest(out, bytesMax);
  }

  restoreOutcomes(input: Reader): void {
    this.#recent.fileAll();
    const { at } = input;
    const hasIntents = input.f64() === INTENTS_FOLLOW;
    if (!hasIntents) input.at = at;
    this.store.releaseReserved();
    this.intents = hasIntents ? new Intents(this.store.reserved).restore(input) : null;
    this.#outcomes.restore(input);
    this.#noteRetry(this.#outcomes.newestRetry);
  }

  tidyOutcomes(nowMs: number, bytesMax: number): void {
    this.#outcomes.tidy(nowMs, bytesMax);
  }

  #advance(update: Uint8Array, start: number, split: number, end: number): void {
    this.position++;
    if (split < end - 2) {
      if (startsWithNote(update, split)) this.#takeNote(update, split);
      this.#noteRetry(retryStampOf(update, outcomeStart(update, split)));
    }
    this.#recent.add(this, this.position);
    this.recorder?.update(this, update, start, end);
  }

  /** Outcomes are merged when the update is filed, in their turn. */
  #takeNote(update: Uint8Array, at: number): void {
    const passed = outcomesIn(update, at);
    if (passed !== null) this.#noteRetry(newestRetryOf(passed));
    else (this.intents ??= new Intents(this.store.reserved)).apply(readNote(update, at));
  }

  #noteRetry(stamp: number): void {
    if (stamp > this.#recent.newestRetry) this.#recent.newestRetry = stamp;
  }

  #trimTail(): void {
    this.#tail.keepLast(this.#filedAt - Math.min(this.commit, this.pinnedAt));
    this.#tailBytes = this.#tail.byteCount;
  }
}
