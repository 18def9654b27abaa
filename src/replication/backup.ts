/**
 * How a node protects a group that it backs up. There are three kinds:
 *
 * - a **mirror** keeps a whole copy in memory (`repair/backups/mirror.ts`);
 * - **parity** keeps the mirrored arenas and one row of the code (`repair/backups/parity.ts`);
 * - a **spool** keeps a copy on disk (`persistence/spool/spool_backup.ts`).
 *
 * Every held group has one, of its keyspace's kind. It is empty while the node has no backup role.
 * Updates do not pass through it: it connects each replica to its parity or its recorder.
 */
import type { Mismatch } from "../../protocol/admin.ts";
import type { Writer } from "../../protocol/bytes.ts";
import type { LeaseFence } from "../link/peers.ts";
import type { ClusterMap } from "../placement/map.ts";
import type { ChunkSource, ChunkWanter, HeldArenas } from "../storage/mod.ts";
import type { ParityRow } from "./parity_row.ts";
import type { Replica } from "./replica.ts";

export interface Backup {
  /** The arenas that a replica keeps in memory while this node only backs it up. */
  readonly holds: HeldArenas;
  /** What it takes besides the replicas. */
  readonly memoryBytes: number;
  /**
   * What a fetch or a checkpoint reads when it names the parity column. Null if there is none, or
   * if its missing chunks have not been marked yet.
   */
  readonly parity: ParityRow | null;
  /** What a checkpoint names in place of chunks: the newest spool that is complete. */
  readonly spool?: SavedSpool | null;

  // Following the map. The held group has its new roles when these are called.

  /** Takes up the roles, before the replicas do. `fence` covers the leases granted so far. */
  assume(fence: LeaseFence): void;
  /** Has a replica's updates reach this backup, once all the replicas have their roles. */
  connect(replica: Replica): void;
  /** Takes what the log has brought back besides the replicas, as the base for a role. */
  restore(parity: ParityRow | null, spool: FoundSpool | null): void;
  /** More of the replicas' updates are in the log. */
  synced?(): void;
  /** The roles are gone, but may return. Keeps only what a later copy can build on. */
  retire(): void;
  release(): void;
  /** Periodic work, about once a second. */
  tidy(): void;

  // Copying.

  /** Told of each chunk in a baseline, and whether the replica's history agrees with it there. */
  rebase(replica: Replica, arena: number, chunk: number, isSame: boolean): void;
  /** Where a copy must put an arena's chunks besides the store. Asked after the last baseline. */
  beginCopy(replica: Replica, arena: number): ChunkSink | null;
  /** Asked once the replicas are complete. Says whether its part is too, and then puts it to use. */
  finishCopy(replica: Replica): boolean;
  /** It is ready, but should be copied afresh. */
  readonly needsRenewal: boolean;

  // Promotion.

  /** A new replica that this node is filling in order to lead, if its own cannot become primary. */
  readonly incoming: Replica | null;
  /** False while a new primary's Attach must wait for the old primary's lease to run out. */
  mayAttach(): boolean;
  /** Starts to bring back what this node's promoted primaries lack. Called again for each map. */
  recover(promotion: Promotion): Recovery | null;

  /** Checks what it holds. Returns false if the group cannot be checked now. */
  verify(check: VerifyRun): Steps<boolean>;
}

/** A spool, as its group's checkpoints see it. */
export interface SavedSpool {
  readonly id: number;
  readonly isReleased: boolean;
  /** How many of its runs are on disk. */
  readonly writtenCount: number;
  /** Ends the open run, and says how many there are. */
  seal(): number;
}

export interface WrittenRun {
  file: string;
  offset: number;
  length: number;
  /** The partition's position at its end. */
  position: number;
}

/** A spool that an earlier process left in the folder. */
export interface FoundSpool {
  readonly id: number;
  readonly files: string[];
  readonly runs: WrittenRun[];
  /** The updates that only the log has, as `commit-lag:4 length:4 update`, and where they end. */
  readonly missed: Writer;
  position: number;
}

/** Missing chunks, and the way to fill them in. */
export interface ChunkSink {
  readonly missing: ChunkSource;
  /** Whether more chunks would only pile up in memory. */
  isCongested?(): boolean;
  load(chunk: number, bytes: Uint8Array, at: number): void;
}

/** The primaries that this node has in a group, some of which the map marks as `decoding`. */
export interface Promotion {
  readonly map: ClusterMap;
  /** Whether they have all their updates. */
  isLevelled(): boolean;
  /** Whether a request waits for one of them. */
  isRequested(): boolean;
}

export interface Recovery {
  /** The columns that lack nothing any more. */
  readonly finished: number[];
  /** Takes the chunks that a request waits for. Null if a partition serves only once it is whole. */
  wanterOf(column: number): ChunkWanter | null;
  /** Starts one slice of work and returns the bytes that it will move; 0 if it has to wait. */
  step(): number;
}

/** Work in slices. It yields the bytes of each slice that it starts, and 0 while it waits. */
export type Steps<T> = Generator<number, T, void>;

/** One `weft verify` on this node. */
export interface VerifyRun {
  /** Whether to correct what is found. */
  readonly repair: boolean;
  checked(chunkCount: number): void;
  found(node: number, mismatch: Omit<Mismatch, "address">): void;
}
