/**
 * A backup of a coded group. Its replicas keep the mirrored arenas, and add their updates to the coded
 * ones into one row of parity. A promoted replica leads at once and decodes its chunks meanwhile.
 */
import type {
  Backup,
  ChunkSink,
  Promotion,
  Recovery,
  Steps,
  VerifyRun,
} from "../../replication/backup.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { ParityRow, trimParity } from "../../replication/parity_row.ts";
import type { Replica } from "../../replication/replica.ts";
import { DecodeJob } from "../decode.ts";
import type { JobTools } from "../job.ts";
import { compareShards } from "../verify/comparison.ts";

export class ParityBackup implements Backup {
  readonly holds = "mirrored";
  readonly needsRenewal = false;
  readonly incoming = null;
  readonly #tools: JobTools;
  readonly #held: HeldGroup;
  #parity: ParityRow | null = null;
  /** The parity has nothing to build on: every chunk must be copied, changed or not. */
  #isBlank = false;
  /** Of the role that the parity belongs to. */
  #since = 0;

  constructor(tools: JobTools, held: HeldGroup) {
    this.#tools = tools;
    this.#held = held;
  }

  get memoryBytes(): number {
    return this.#parity?.memoryBytes ?? 0;
  }

  get parity(): ParityRow | null {
    return this.#isBlank ? null : this.#parity;
  }

  assume(): void {
    const held = this.#held;
    const { backupRole: role, keyspace, group, replicas } = held;
    if (role === null) return this.release();
    if (this.#parity !== null && role.since === this.#since) return;
    this.#since = role.since;
    const isReborn = replicas.some((replica, column) =>
      replica !== null && replica.bornAtMs !== group.primaries[column].bornAtMs
    );
    if (this.#isComplete && !isReborn && role.row === this.#parity?.row) return;
    this.release();
    const parity = this.#parity = new ParityRow(keyspace, role.row, this.#tools.context.memory);
    parity.owner = this;
    this.#isBlank = !role.ready;
    // The columns that this node follows mark their chunks as missing at their baselines.
    replicas.forEach((replica, column) => {
      if (replica === null || !held.leads(column)) return;
      replica.store.arenas.forEach(({ coded, chunkCount }, arena) => {
        for (let chunk = 0; coded && chunk < chunkCount; chunk++) parity.forget(arena, chunk);
      });
    });
  }

  connect(replica: Replica): void {
    replica.parity = this.#parity;
  }

  restore(parity: ParityRow | null): void {
    this.#parity = parity;
    if (parity !== null) parity.owner = this;
  }

  retire(): void {
    if (!this.#isComplete) this.release();
  }

  release(): void {
    this.#parity?.release();
    this.#parity = null;
    for (const replica of this.#held.replicas) if (replica !== null) replica.parity = null;
  }

  tidy(): void {
    const { backupRole, allReplicas } = this.#held;
    if (backupRole?.ready === true && this.#parity !== null) trimParity(this.#parity, allReplicas);
  }

  rebase({ store }: Replica, arena: number, chunk: number, isSame: boolean): void {
    if (store.arenas[arena].coded && (!isSame || this.#isBlank)) this.#parity?.forget(arena, chunk);
  }

  beginCopy({ store, column }: Replica, arena: number): ChunkSink | null {
    const parity = this.#parity;
    this.#isBlank = false;
    if (parity === null || !store.arenas[arena].coded) return null;
    return {
      missing: parity.missing(column, arena),
      // Past the end of a column that has shrunk come zeros, which must take no memory.
      load: (chunk, bytes, at) =>
        parity.load(
          column,
          arena,
          chunk,
          chunk < store.arenas[arena].chunkCount ? bytes : null,
          at,
        ),
    };
  }

  finishCopy(): boolean {
    return (this.#parity?.missingCount ?? 0) === 0;
  }

  /** A successor is a backup too, and waits out the lease that it granted itself. */
  mayAttach(): boolean {
    return true;
  }

  recover({ isLevelled }: Promotion): Recovery {
    return new DecodeJob(this.#tools, this.#held, isLevelled);
  }

  verify(run: VerifyRun): Steps<boolean> {
    return compareShards(this.#tools, this.#held, run);
  }

  get #isComplete(): boolean {
    return this.parity?.missingCount === 0 &&
      this.#held.replicas.every((replica) => replica?.isComplete);
  }
}
