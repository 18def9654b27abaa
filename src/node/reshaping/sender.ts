/** A source primary's part in one batch. After any failure it tries again, with longer and longer pauses. */
import { describeError, Status } from "../../../protocol/operation.ts";
import { partitionsCovering } from "../../placement/layouts.ts";
import { type Keyspace, primaryOf } from "../../placement/map.ts";
import type { RepairJob } from "../../repair/job.ts";
import type { BatchRole } from "../../replication/primary/batch_role.ts";
import type { Primary } from "../../replication/primary/primary.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { type SenderTools, Transfer, type TransferOwner } from "./transfer.ts";

/** These two double with each failure. */
const PATIENCE_MS = 100;
const RETRY_MS = 50;
const PATIENCE_MS_MAX = 3200;
const RETRY_MS_MAX = 2000;
/** A copy that does not fit keeps its targets from taking writes, so it is tried far less often. */
const CRAMPED_FACTOR = 15;
const FAILURES_PER_WARNING = 8;

export class BatchSender implements RepairJob, TransferOwner {
  readonly primary: Primary;
  readonly role: BatchRole;
  readonly goal: Keyspace;
  readonly tools: SenderTools;
  serial = 0;
  /** About what was left to send when a target last had no room. It is 0 again once a copy has fitted. */
  lackingBytes = 0;
  copyAtMs = 0;
  #transfer: Transfer | null = null;
  #retryAtMs = 0;
  #failures = 0;
  /** Of those that lead the batch's sources. */
  readonly #nodeCount: number;

  constructor(primary: Primary, role: BatchRole, goal: Keyspace, tools: SenderTools) {
    this.primary = primary;
    this.role = role;
    this.goal = goal;
    this.tools = tools;
    const { keyspace } = primary;
    const sources = partitionsCovering(keyspace, keyspace.reshape!.batch!);
    this.#nodeCount = new Set(sources.map((partition) => primaryOf(keyspace, partition).node)).size;
  }

  /** Null until it has caught up. Then it is 0, or the seal under which all has been sent. */
  get progress(): number | null {
    return this.#transfer?.progress ?? null;
  }

  get patienceMs(): number {
    return Math.min(PATIENCE_MS * 2 ** this.#failures, PATIENCE_MS_MAX);
  }

  /** For the paced work. No data is at risk, so a batch's nodes together take only one node's rate. */
  step(): number {
    return this.#nodeCount * (this.#transfer?.copy() ?? 0);
  }

  flush(): void {
    const { nowMs } = this.tools.context;
    if (this.#transfer?.fault) this.#giveUp(this.#transfer);
    else if (this.progress !== null) this.lackingBytes = 0;
    if (nowMs >= this.#retryAtMs && this.primary.store.isSurveyed) {
      this.#transfer ??= new Transfer(this);
    }
    this.#transfer?.advance();
  }

  stop(): void {
    this.#transfer?.stop();
    this.#transfer = null;
  }

  #giveUp({ fault, sentBytes }: Transfer): void {
    const { nowMs, env } = this.tools.context;
    const { keyspace: { name }, partition, store } = this.primary;
    const pauseMs = Math.min(RETRY_MS * 2 ** this.#failures, RETRY_MS_MAX);
    const isCramped = fault === Status.OutOfMemory;
    this.stop();
    this.#retryAtMs = isCramped ? nowMs : nowMs + pauseMs;
    if (isCramped) {
      this.lackingBytes = Math.max(CHUNK_BYTES, store.memoryBytes - sentBytes);
      this.copyAtMs = nowMs + CRAMPED_FACTOR * pauseMs;
    }
    if (++this.#failures % FAILURES_PER_WARNING !== 0) return;
    const why = fault === Status.NotFound ? "its target refuses it" : describeError(fault);
    env.log("warn", `the reshape of ${name} cannot copy partition ${partition}: ${why}`);
  }
}
