/**
 * A backup on disk (`--backups disk`). Its replica keeps no arena, and its updates go into a spool.
 * The spool grows with every update, so it is renewed from the primary's memory: that reads nothing
 * from disk and holds no partition in memory here. A successor loads the partition before it leads.
 *
 * In a persistent keyspace the updates go into the node's log too, where one sync serves all its
 * partitions. The spool takes the place of a checkpoint's chunks.
 */
import { Writer } from "../../../protocol/bytes.ts";
import { invariant } from "../../base/invariant.ts";
import type { LeaseFence } from "../../link/peers.ts";
import type {
  Backup,
  ChunkSink,
  FoundSpool,
  Promotion,
  Recovery,
  Steps,
  VerifyRun,
} from "../../replication/backup.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import type { ParityRow } from "../../replication/parity_row.ts";
import type { Replica, UpdateRecorder } from "../../replication/replica.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { DESCRIPTION, type LoadTarget } from "./load.ts";
import type { LoadQueue } from "./load_queue.ts";
import { readBack } from "./read_back.ts";
import { Spool, type SpoolDisk } from "./spool.ts";
import { DurableMedium, ScratchMedium } from "./spool_medium.ts";

/** A spool is renewed when it is this many times the partition's size, and at least so many runs. */
const GROWTH_MAX = 3;
const SLACK_BYTES = 1024 * 1024;

/** Both are in one history, and each one's tail reaches back to a commit mark. */
function level(a: Replica, b: Replica): void {
  const [behind, ahead] = a.position < b.position ? [a, b] : [b, a];
  ahead.forEachUpdateAfter(
    behind.position,
    (update, start, end) => behind.apply(update, start, end),
  );
}

/** Its group has one partition, so the column is always 0. */
export class SpoolBackup implements Backup, UpdateRecorder, LoadTarget {
  readonly holds = "none";
  readonly memoryBytes = 0;
  readonly parity = null;
  readonly held: HeldGroup;
  incoming: Replica | null = null;
  readonly #shared: SpoolDisk;
  readonly #loads: LoadQueue;
  /** The complete spool, and the one being filled. Both take every update. */
  #current: Spool | null = null;
  #next: Spool | null = null;
  /** Of the role that the spools belong to. */
  #since = 0;
  /** The spool is an earlier process's. It is of use only if its role is revived. */
  #isRestored = false;
  /** The last term seen, and the leases that this node granted before it. */
  #term = -1;
  #fence: LeaseFence = () => true;

  constructor(shared: SpoolDisk, loads: LoadQueue, held: HeldGroup) {
    this.#shared = shared;
    this.#loads = loads;
    this.held = held;
  }

  get spool(): Spool | null {
    return this.#isNextComplete ? this.#next : this.#current;
  }

  assume(fence: LeaseFence): void {
    const { held } = this;
    const { term } = held.group.primaries[0];
    const isNewTerm = term !== this.#term;
    this.#term = term;
    if (isNewTerm) this.#fence = fence;
    if (!this.#isPromoted) this.incoming = null;
    else if (isNewTerm) {
      this.incoming = held.createReplica(0, "all");
      this.incoming.state = "blank";
      this.incoming.recorder = this;
    }
    const since = held.backupRole?.since ?? 0;
    const isSameRole = this.#isRestored ? held.backupRole?.ready : since === this.#since;
    if (!isSameRole) this.#releaseSpools();
    this.#since = since;
    this.#isRestored = false;
  }

  connect(replica: Replica): void {
    const role = this.held.backupRole;
    if (role === null) return;
    replica.recorder = this;
    if (!role.ready || this.#current !== null) return;
    invariant(replica.position === 0, "a backup that is ready without a copy is newborn");
    this.#next ??= this.#createSpool(replica);
    this.#settle();
  }

  restore(_: ParityRow | null, found: FoundSpool | null): void {
    if (found === null) return;
    // A spool that has no run yet is as old as its partition, and begins with nothing.
    const newborn = this.held.createReplica(0, "none");
    this.#current = this.#createSpool(newborn, found);
    this.#isRestored = true;
    newborn.store.release();
  }

  synced(): void {
    this.#current?.write();
    this.#next?.write();
  }

  /** A spool is no base for a copy, which always writes a new one. */
  retire(): void {
    // A term that begins without this node is fenced by its members.
    this.#term = this.held.group.primaries[0].term;
    this.release();
  }

  release(): void {
    this.#releaseSpools();
    this.incoming = null;
  }

  tidy(): void {
    this.#current?.tick();
    this.#next?.tick();
  }

  update(replica: Replica, update: Uint8Array, start: number, end: number): void {
    if (replica !== this.held.replicas[0]) return;
    this.held.log?.update(replica, update, start, end);
    this.#current?.update(replica, update, start, end);
    this.#next?.update(replica, update, start, end);
  }

  rebase(): void {}

  /** An heir copies into memory alone. */
  beginCopy(replica: Replica, arena: number): ChunkSink | null {
    if (this.held.heir !== null) return null;
    // A new map starts the copy's job again, even if all that is left is to report it.
    if (this.#current !== null && !this.held.backupRole?.ready) return null;
    const spool = this.#next ??= this.#createSpool(replica);
    const shared = this.#shared;
    return {
      missing: spool.missing[arena],
      isCongested: () => shared.unwrittenBytes > shared.unwrittenBytesMax / 2,
      load: (chunk, bytes, at) => spool.load(arena, chunk, bytes, at, replica.position),
    };
  }

  finishCopy(): boolean {
    return this.held.heir !== null || this.#settle();
  }

  get needsRenewal(): boolean {
    const { backupRole, heir, group } = this.held;
    if (!backupRole?.ready || heir !== null || group.primaries[0].decoding) return false;
    if (this.#next !== null) return true;
    const spool = this.#current;
    if (spool === null) return false;
    const slackBytes = this.#shared.runBytes ?? SLACK_BYTES;
    return spool.isDamaged || spool.byteCount > GROWTH_MAX * this.#partitionBytes + slackBytes;
  }

  /** A successor may have been no backup and granted no lease, so the backups wait in its place. */
  mayAttach(): boolean {
    return this.#fence();
  }

  /** The node's queue of loads does the work, outside the repair rate. */
  recover(promotion: Promotion): Recovery {
    this.#loads.start(this, promotion);
    return {
      get finished() {
        return promotion.isLevelled() ? [0] : [];
      },
      wanterOf: () => null,
      step: () => 0,
    };
  }

  /**
   * If this node is a backup too, the map counts on its spool until it hears of the load. So the
   * spool goes on, and the loaded replica takes over from the one that has fed it.
   */
  finishLoading(): void {
    const { incoming, held: { replicas, log } } = this;
    invariant(incoming !== null, "a load has a replica");
    const [own] = replicas;
    if (own !== null) {
      level(own, incoming);
      incoming.commitThrough(own.commit);
      incoming.synced = own.synced;
      own.source = null;
      own.store.release();
    }
    replicas[0] = incoming;
    this.incoming = null;
    incoming.state = "current";
    log?.loaded(incoming);
  }

  readRun(spoolId: number, index: number, done: (bytes: Uint8Array | null) => void): void {
    const spool = this.#current;
    if (spool === null) return done(null);
    if (index !== DESCRIPTION) return spool.id === spoolId ? spool.read(index, done) : done(null);
    const out = new Writer();
    out.u32(spool.id);
    out.u32(spool.seal());
    out.f64(this.#partitionBytes);
    out.f64(spool.byteCount);
    out.f64(this.held.allReplicas[0].store.pageArena.chunkCount * CHUNK_BYTES);
    done(out.take());
  }

  verify(run: VerifyRun): Steps<boolean> {
    return readBack(this.#shared.context, this.held, () => this.#current, run);
  }

  /** This node is the primary, and the map has yet to hear that it has loaded the partition. */
  get #isPromoted(): boolean {
    return this.held.leads(0) && this.held.group.primaries[0].decoding;
  }

  get #partitionBytes(): number {
    const { arenas } = this.held.allReplicas[0].store;
    return arenas.reduce((sum, { chunkCount }) => sum + chunkCount * CHUNK_BYTES, 0);
  }

  /** It is whole, and all that it copied is committed. */
  get #isNextComplete(): boolean {
    const next = this.#next;
    return next?.missingCount === 0 && this.held.allReplicas[0].commit >= next.copiedAt;
  }

  #createSpool(replica: Replica, found?: FoundSpool): Spool {
    const { held } = this;
    const { disk } = this.#shared;
    const medium = held.log === null
      ? new ScratchMedium(disk)
      : new DurableMedium(disk, held, held.log);
    return new Spool(this.#shared, medium, replica, found);
  }

  /** Puts the next spool in place once it is complete, and a restart would not need the old one. */
  #settle(): boolean {
    const next = this.#next;
    if (next === null) return true;
    if (!this.#isNextComplete) return false;
    if (this.#current !== null && this.held.log?.confirm(true) === false) return false;
    this.#current?.release();
    this.#current = next;
    this.#next = null;
    return true;
  }

  #releaseSpools(): void {
    this.#current?.release();
    this.#next?.release();
    this.#current = this.#next = null;
  }
}
