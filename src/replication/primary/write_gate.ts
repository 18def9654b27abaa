/**
 * Lets a write add to a partition only as fast as every node that holds it has memory for it.
 *
 * A write that adds nothing always runs. Any other needs room on each node, leaving caches out, and
 * waits while a node is stopped, for a short time in which caches can shrink. No update grows a node by more than a
 * **burst**, so the pressure is known in time, whatever other primaries do meanwhile. A larger write
 * takes its memory a slice at a time before it runs: it stages its value, or else extends the arenas by
 * free space that it then fills in one update.
 */
import { Kind, Status } from "../../../protocol/operation.ts";
import { type Execution, mayRunUnrehearsed, measure, type Operation } from "../../commands/mod.ts";
import { Pressure } from "../../link/context.ts";
import {
  CHUNK_BYTES,
  Edit,
  type RecordCursor,
  STAGE_BYTES,
  type StoreWriter,
  WriteCost,
} from "../../storage/mod.ts";
import {
  admitWrite,
  BURST_BYTES_MIN,
  burstBytesOf,
  CONGESTED,
  isOlderPeerOver,
  isOutOfAddresses,
  isStopped,
  type LedPartition,
  localFreeBytes,
  pressureOf,
  roomOf,
  spareBytesOf,
} from "./admission.ts";
import type { Shrinker } from "./shrinker.ts";

/**
 * A large write that gets no further for a time between this and four times as long gives its memory
 * back, and starts again. Of several that are in each other's way, one thus goes first.
 */
const PATIENCE_MS = 400;
const STARTS_MAX = 3;
/** A node that stays stopped for this long has nothing to give up soon, and growth is refused. */
const STOPPED_MS_MAX = 1000;

/** These last for one call of `admit`. */
const cost = new WriteCost();
const edit = new Edit();

/** The write that is taking its memory. */
interface LargeWrite {
  readonly op: Operation;
  step: "shrinking" | "staging" | "extending";
  /** Its slices go past the end of an arena. */
  grows: boolean;
  starts: number;
  /** Since when it has got no further, or Infinity, and how long it bears that. */
  stuckSinceMs: number;
  patienceMs: number;
}

export interface GatedPartition extends LedPartition {
  openUpdate(): StoreWriter;
}

export class WriteGate {
  /** What the write that it last measured adds, besides the free space that it has been given. */
  addedBytes = 0;
  #large: LargeWrite | null = null;
  /** When writes first and last found a node stopped, with none getting through in between. */
  #stoppedSinceMs = 0;
  #stoppedAtMs = -Infinity;
  readonly #partition: GatedPartition;
  readonly #shrinker: Shrinker;

  constructor(partition: GatedPartition, shrinker: Shrinker) {
    this.#partition = partition;
    this.#shrinker = shrinker;
  }

  /** The partition's other writes wait for this one. */
  get largeWrite(): Operation | null {
    return this.#large?.op ?? null;
  }

  /** What that write has taken so far lies at the end of an arena, which so cannot shrink. */
  get isPinned(): boolean {
    return this.#large !== null && this.#large.step !== "shrinking";
  }

  /** Maintenance would give the free space back. */
  get isExtending(): boolean {
    return this.#large?.step === "extending";
  }

  /** `Status.Ok`, a refusal, or {@link CONGESTED} to be asked again. It may have opened an update. */
  admit(op: Operation, execution: Execution): number {
    if (this.#large?.step === "shrinking" && !this.#shrinker.isSettled) return CONGESTED;
    if (op.handler.call?.script && mayRunUnrehearsed(execution, op.request)) {
      this.addedBytes = 0;
      return Status.Ok;
    }
    const partition = this.#partition;
    const spareBytes = Math.min(burstBytesOf(partition), spareBytesOf(partition));
    cost.begin(partition.store, this.#large === null ? Math.max(BURST_BYTES_MIN, spareBytes) : 0);
    const isEdit = measure(execution, op, cost, edit);
    const status = this.#decide(op, execution, isEdit);
    this.addedBytes = Math.max(0, Math.min(cost.addedBytes, burstBytesOf(partition)));
    cost.end();
    edit.clear();
    return status;
  }

  /**
   * The same for a read that asks for a version, which its record may have to gain. That is little, and
   * passes a large write.
   */
  admitRead(op: Operation, execution: Execution): number {
    measure(execution, op, cost.begin(this.#partition.store), edit);
    const { addedBytes, pageGrowthBytes } = cost;
    cost.end();
    if (addedBytes <= 0) return Status.Ok;
    if (admitWrite(this.#partition) === CONGESTED) return CONGESTED;
    const status = this.#checkRoom(op, pageGrowthBytes, false, 0);
    if (status !== Status.Ok) return status;
    this.#makeRoom(addedBytes, execution.record.entry.hash);
    this.#debit(pageGrowthBytes);
    return Status.Ok;
  }

  /** The large write has run, or never will. */
  release(): void {
    this.#large = null;
    this.#partition.store.unstage();
  }

  #decide(op: Operation, execution: Execution, isEdit: boolean): number {
    const partition = this.#partition;
    const { record } = execution;
    const burstBytes = burstBytesOf(partition);
    const sliceBytes = Math.min(STAGE_BYTES, burstBytes);
    if (this.#large?.step === "staging") return this.#goOnStaging(record, isEdit, sliceBytes);

    const { addedBytes, extentGrowthBytes } = cost;
    const grownBytes = cost.pageGrowthBytes + extentGrowthBytes + cost.nodeGrowthBytes;
    const isLarge = grownBytes > burstBytes;
    const adds = addedBytes > 0 || cost.needsSpace;
    const hash = op.handler.scope === "key" ? record.entry.hash : -1;
    if (adds && !this.isExtending) {
      const oldBytes = isEdit && record.isFound ? record.valueLength : 0;
      const status = this.#checkRoom(op, grownBytes, isLarge, oldBytes);
      if (status !== Status.Ok) return status;
      if (isLarge && this.#evictOwnShare(op, grownBytes, hash)) return CONGESTED;
    }

    const stages = isEdit && (isLarge || cost.writtenBytes > STAGE_BYTES) &&
      this.#prefersStaging(grownBytes);
    if (!stages && isLarge) return this.#extend(op, grownBytes, sliceBytes);
    const fillsHole = cost.needsExtent && extentGrowthBytes === 0;
    const evicts = adds && !isLarge && !fillsHole && this.#makeRoom(addedBytes, hash);
    if (!stages) {
      this.#debit(grownBytes);
      return Status.Ok;
    }
    this.#enter(op, "staging").grows = cost.copyGrowthBytes(edit) > 0;
    if (evicts) execution.seek(op.request.key, op.request.keyStart, op.request.keyEnd);
    return this.#stageSlice(record, edit.capacity, sliceBytes);
  }

  #isCache(): boolean {
    return this.#partition.keyspace.evict === "lru";
  }

  /** A cache's small write makes its own room. A large one cannot evict the value that it replaces. */
  #checkRoom(op: Operation, grownBytes: number, isLarge: boolean, oldBytes: number): number {
    const partition = this.#partition;
    const roomBytes = Math.max(0, this.#roomFor(op));
    const neededBytes = !this.#isCache() ? grownBytes : isLarge ? grownBytes + oldBytes : 0;
    if (neededBytes > roomBytes) return this.#refuse(neededBytes);
    if (isOutOfAddresses(partition)) return Status.OutOfMemory;
    if (isStopped(partition)) return roomBytes === 0 ? Status.OutOfMemory : this.#awaitCaches();
    this.#stoppedAtMs = -Infinity;
    return Status.Ok;
  }

  #refuse(neededBytes: number): number {
    const { refusal, nowMs } = this.#partition.context;
    refusal.neededBytes = neededBytes;
    refusal.atMs = nowMs;
    return Status.OutOfMemory;
  }

  /** The coordinator has found the room for a reshape's keys, as it does for a repair's. */
  #roomFor({ request }: Operation): number {
    return request.kind === Kind.Load ? Infinity : roomOf(this.#partition);
  }

  #awaitCaches(): number {
    const { nowMs } = this.#partition.context;
    if (nowMs - this.#stoppedAtMs > STOPPED_MS_MAX) this.#stoppedSinceMs = nowMs;
    this.#stoppedAtMs = nowMs;
    return nowMs - this.#stoppedSinceMs < STOPPED_MS_MAX ? CONGESTED : Status.OutOfMemory;
  }

  /** A full cache evicts as much as a small write adds. Says whether it tried. */
  #makeRoom(bytes: number, ownHash: number): boolean {
    const partition = this.#partition;
    const evicts = this.#isCache() && this.#large === null &&
      pressureOf(partition) >= Pressure.Full;
    if (evicts) this.#shrinker.makeRoom(partition.openUpdate(), bytes, ownHash);
    return evicts;
  }

  /** The room is measured only once in a turn. */
  #debit(bytes: number): void {
    if (!this.#isCache()) this.#partition.context.roomBytes -= bytes;
  }

  /**
   * A small part of a large value is changed where it lies. So is all of it, in one large update, if a
   * copy would cost other keys their room, or before the survey, when the old space would be lost.
   */
  #prefersStaging(grownBytes: number): boolean {
    if (2 * cost.writtenBytes < edit.length) return false;
    const partition = this.#partition;
    const copyBytes = cost.copyGrowthBytes(edit);
    return copyBytes <= grownBytes ||
      this.#large === null && partition.store.isSurveyed && copyBytes < spareBytesOf(partition);
  }

  /** A cache cannot shrink once the write has begun, so it first gives up what would fall to it. */
  #evictOwnShare(op: Operation, grownBytes: number, hash: number): boolean {
    const { store, context } = this.#partition;
    if (!this.#isCache() || this.#large !== null || store.keyCount === 0) return false;
    const lackingBytes = Math.min(grownBytes, grownBytes - localFreeBytes(this.#partition));
    if (lackingBytes <= 0) return false;
    this.#shrinker.spare(hash);
    this.#shrinker.demand(
      lackingBytes * Math.min(1, store.memoryBytes / context.cacheBytes),
      false,
    );
    this.#enter(op, "shrinking");
    return true;
  }

  #goOnStaging(record: RecordCursor, isEdit: boolean, sliceBytes: number): number {
    const { staging } = this.#partition.store.requireLeading().leader;
    const leftBytes = isEdit ? staging.bytesLeft(edit) : -1;
    if (leftBytes > 0) return this.#stageSlice(record, leftBytes, sliceBytes);
    if (leftBytes === 0) return Status.Ok;
    // Its key has expired meanwhile.
    this.release();
    return CONGESTED;
  }

  #stageSlice(record: RecordCursor, leftBytes: number, sliceBytes: number): number {
    this.#shrinker.spare(record.entry.hash);
    if (this.#large!.grows && !this.#takeSlice(leftBytes, sliceBytes)) return this.#wait(leftBytes);
    this.#partition.openUpdate().stage(record, edit, sliceBytes);
    return CONGESTED;
  }

  #extend(op: Operation, leftBytes: number, sliceBytes: number): number {
    if (!this.isExtending) this.#enter(op, "extending");
    if (!this.#takeSlice(leftBytes, sliceBytes)) return this.#wait(leftBytes);
    const chunkCount = Math.floor(Math.min(sliceBytes, leftBytes / 2) / CHUNK_BYTES);
    this.#partition.openUpdate().extend(cost.fastestGrowingArena, chunkCount);
    return CONGESTED;
  }

  #takeSlice(leftBytes: number, sliceBytes: number): boolean {
    const partition = this.#partition;
    const lacksRoom = !this.#isCache() && leftBytes > this.#roomFor(this.#large!.op) + sliceBytes;
    if (isStopped(partition) || lacksRoom || isOlderPeerOver(partition)) return false;
    this.#debit(Math.min(leftBytes, sliceBytes));
    this.#large!.stuckSinceMs = Infinity;
    return true;
  }

  #wait(leftBytes: number): number {
    const large = this.#large!;
    const partition = this.#partition;
    const { nowMs, env } = partition.context;
    if (large.stuckSinceMs === Infinity) {
      large.stuckSinceMs = nowMs;
      large.patienceMs = PATIENCE_MS * (1 + 3 * env.random());
    }
    const stuckMs = nowMs - large.stuckSinceMs;
    // To start again is in vain if no other write is in its way, or if it could give nothing back.
    if (!this.#isCache() && leftBytes <= this.#roomFor(large.op) || !partition.store.isSurveyed) {
      return stuckMs < STOPPED_MS_MAX ? CONGESTED : Status.OutOfMemory;
    }
    if (stuckMs < large.patienceMs) return CONGESTED;
    if (++large.starts === STARTS_MAX) return Status.OutOfMemory;
    partition.store.unstage();
    // Perhaps a node has no other cache than this partition.
    this.#shrinker.demand(leftBytes, true);
    this.#enter(large.op, "shrinking");
    return CONGESTED;
  }

  #enter(op: Operation, step: LargeWrite["step"]): LargeWrite {
    const starts = this.#large?.starts ?? 0;
    return this.#large = { op, step, grows: true, starts, stuckSinceMs: Infinity, patienceMs: 0 };
  }
}
