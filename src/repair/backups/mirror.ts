/** A backup that is a whole copy in memory. Its replica is all of it, and can lead as it is. */
import type { Backup, Steps, VerifyRun } from "../../replication/backup.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import type { JobTools } from "../job.ts";
import { compareShards } from "../verify/comparison.ts";

export class MirrorBackup implements Backup {
  readonly holds = "all";
  readonly memoryBytes = 0;
  readonly parity = null;
  readonly needsRenewal = false;
  readonly incoming = null;
  readonly #tools: JobTools;
  readonly #held: HeldGroup;

  constructor(tools: JobTools, held: HeldGroup) {
    this.#tools = tools;
    this.#held = held;
  }

  assume(): void {}
  connect(): void {}
  restore(): void {}
  retire(): void {}
  release(): void {}
  tidy(): void {}
  rebase(): void {}

  beginCopy(): null {
    return null;
  }

  finishCopy(): boolean {
    return true;
  }

  /** A successor is a backup too, and waits out the lease that it granted itself. */
  mayAttach(): boolean {
    return true;
  }

  recover(): null {
    return null;
  }

  verify(run: VerifyRun): Steps<boolean> {
    return compareShards(this.#tools, this.#held, run);
  }
}
