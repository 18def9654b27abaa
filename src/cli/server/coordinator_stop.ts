/**
 * A coordinator's stop. A machine that shuts down signals its node and its coordinator together, and
 * the node can hand its roles over only through the coordinator. So on SIGTERM the coordinator stays
 * for as long as some node keeps asking to be drained.
 */
import { setTimeout as delay } from "node:timers/promises";
import type { AdminReply, AdminRequest } from "../../../protocol/admin.ts";
import { Coordinator } from "../../coordinator/mod.ts";
import type { BackEnd } from "../../io/map_store/mod.ts";
import type { ServerProcess } from "./process.ts";
import type { Stop } from "./shutdown.ts";

/**
 * Time for a node's first request to arrive, and after its last, for it to exit and be failed over
 * if it had to keep some roles.
 */
const QUIET_MS = 1000;
/** A request that is unanswered for this long waits on a store that hangs. */
const ANSWER_MS = 5000;
const POLL_MS = 20;

/** Notes which nodes are being drained. A drain is a request that is repeated until it is done. */
export class DrainWatchingCoordinator extends Coordinator {
  /** When each address's drain counts as over, unless it is asked for again. */
  readonly #drains = new Map<string, number>();

  override admin(request: AdminRequest, answer: (reply: AdminReply) => void): void {
    if (request.command !== "drain") return super.admin(request, answer);
    this.#activeDrains().set(request.address, performance.now() + ANSWER_MS);
    super.admin(request, (reply) => {
      this.#drains.set(request.address, performance.now() + QUIET_MS);
      answer(reply);
    });
  }

  get isDraining(): boolean {
    return this.#activeDrains().size > 0;
  }

  /** False when the whole cluster is stopping, and its roles are best left where they are. */
  get hasStayingNode(): boolean {
    const drains = this.#activeDrains();
    return (this.map?.nodes ?? []).some(({ address, state, draining }) =>
      state === "up" && !draining && !drains.has(address)
    );
  }

  #activeDrains(): Map<string, number> {
    for (const [address, endsAtMs] of this.#drains) {
      if (performance.now() > endsAtMs) this.#drains.delete(address);
    }
    return this.#drains;
  }
}

export function coordinatorStop(
  { settings, log }: ServerProcess,
  coordinator: DrainWatchingCoordinator,
  store: BackEnd,
): Stop {
  return {
    async leave(signal) {
      if (signal !== "SIGTERM") return;
      let hasAnnounced = false;
      for (const sinceMs = performance.now(); coordinator.hasStayingNode; await delay(POLL_MS)) {
        const waitedMs = performance.now() - sinceMs;
        if (waitedMs >= settings.drainTimeout) return;
        if (waitedMs < QUIET_MS) continue;
        if (!coordinator.isDraining) return;
        if (hasAnnounced) continue;
        log.write("info", "waiting for nodes to hand roles over; a second signal stops at once");
        hasAnnounced = true;
      }
    },
    save: () => store.close(),
    describeUnsaved: () => "every map that was published is saved",
  };
}
