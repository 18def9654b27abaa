/** Has each group's backup check what it holds, one group after another, and adds up the results. */
import type { Mismatch, VerifyResult } from "../../../protocol/admin.ts";
import type { Steps, VerifyRun } from "../../replication/backup.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import type { RepairJob } from "../job.ts";

const MISMATCHES_LISTED = 100;

export interface VerificationOptions {
  repair: boolean;
  addressOf(node: number): string;
  done(result: VerifyResult): void;
}

export class VerifyJob implements RepairJob, VerifyRun {
  readonly repair: boolean;
  readonly #options: VerificationOptions;
  readonly #result: VerifyResult = {
    chunks: 0,
    mismatchCount: 0,
    mismatches: [],
    skippedGroups: 0,
  };
  readonly #steps: Steps<void>;

  constructor(groups: HeldGroup[], options: VerificationOptions) {
    this.repair = options.repair;
    this.#options = options;
    this.#steps = this.#checkAll(groups);
  }

  step(): number {
    const next = this.#steps.next();
    if (next.done) this.#options.done(this.#result);
    return next.value ?? 0;
  }

  checked(chunkCount: number): void {
    this.#result.chunks += chunkCount;
  }

  found(node: number, { keyspace, group, ...rest }: Omit<Mismatch, "address">): void {
    const { mismatches } = this.#result;
    this.#result.mismatchCount++;
    if (mismatches.length >= MISMATCHES_LISTED) return;
    mismatches.push({ keyspace, group, address: this.#options.addressOf(node), ...rest });
  }

  *#checkAll(groups: HeldGroup[]): Steps<void> {
    for (const { backup } of groups) {
      if (!(yield* backup.verify(this))) this.#result.skippedGroups++;
    }
  }
}
