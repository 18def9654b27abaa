/**
 * Keeps the faults within what Weft promises to survive, knowing only what an operator would.
 *
 * Pauses and cuts alone lose nothing, in any number. But a suspected node loses its roles, so beside
 * a crash each counts against `tolerates`, as does a crash that the status does not show yet.
 */
import type { ClusterStatus } from "../../protocol/admin.ts";
import type { Member } from "./rig.ts";

/** How long after a disturbance has ended it may still lead to a suspicion. */
const AFTERMATH_MS = 2500;

export class Budget {
  readonly #disturbances = new Set<{ nodes: Member[]; untilMs: number }>();
  /** Processes that were signalled to end, and that the coordinator may still take to be alive. */
  readonly #unnoticed = new Map<number, Member>();
  #tolerates = 0;
  #epoch = 0;

  /** Judgements hold only right after this. */
  observe(status: ClusterStatus | null): void {
    this.#tolerates = 0;
    // A coordinator that has lost its folder may speak for a new cluster until the nodes find it.
    if (status === null || status.epoch < this.#epoch) return;
    this.#epoch = status.epoch;
    this.#tolerates = Math.min(...status.keyspaces.map(({ tolerates }) => tolerates));
    for (const pid of this.#unnoticed.keys()) {
      const isListed = status.nodes.some((node) => node.pid === pid && node.state !== "down");
      const { server } = this.#unnoticed.get(pid)!;
      if (!isListed && !(server.isRunning && server.pid === pid)) this.#unnoticed.delete(pid);
    }
    for (const one of this.#disturbances) {
      if (one.untilMs < performance.now()) this.#disturbances.delete(one);
    }
  }

  get hasUnnoticedCrash(): boolean {
    return this.#unnoticed.size > 0;
  }

  /** Books the end of these nodes' processes, if it is allowed. */
  crash(nodes: Member[]): boolean {
    if (!this.#covers(nodes)) return false;
    for (const node of nodes) this.#unnoticed.set(node.server.pid, node);
    return true;
  }

  /** Books a disturbance, if it is allowed, and returns the function that ends it. */
  disturb(nodes: Member[]): (() => void) | null {
    if (this.hasUnnoticedCrash && !this.#covers(nodes)) return null;
    const disturbance = { nodes, untilMs: Infinity };
    this.#disturbances.add(disturbance);
    return () => disturbance.untilMs = performance.now() + AFTERMATH_MS;
  }

  #covers(nodes: Member[]): boolean {
    const disturbed = [...this.#disturbances].flatMap((one) => one.nodes);
    return new Set([...nodes, ...disturbed, ...this.#unnoticed.values()]).size <= this.#tolerates;
  }
}
