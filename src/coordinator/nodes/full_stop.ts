/**
 * Notices that a whole cluster is being sent SIGTERM, from the nodes that ask to be drained. Handing
 * roles to the last of them, or failing over those that exit first, would leave the only copy of
 * persistent data on one disk.
 */
import { machineName } from "../../placement/machines.ts";
import type { ClusterMap, NodeEntry } from "../../placement/map.ts";
import { eligibleNodes } from "../../placement/seats.ts";

/** Once two machines have begun to leave within this time, moves wait as long for another to. */
const NEXT_SIGNAL_MS = 1000;
/** Once all are leaving, this covers their exits, and the 3 s in which the last are found to be down. */
const EXIT_MS = 5000;

export class FullStop {
  movesWaitUntilMs = -Infinity;
  failoverWaitsUntilMs = -Infinity;
  #last = { machine: "", atMs: -Infinity };

  /** Takes a request to drain some nodes, before it is carried out on `map`. */
  observe(map: ClusterMap, leaving: NodeEntry[], nowMs: number): void {
    const staying = eligibleNodes(map);
    const node = staying.find((one) => leaving.includes(one));
    if (node === undefined || map.keyspaces.every(({ persist }) => persist === "off")) return;
    const { machine, atMs } = this.#last;
    this.#last = { machine: machineName(node), atMs: nowMs };
    if (machine !== machineName(node) && nowMs - atMs < NEXT_SIGNAL_MS) {
      this.movesWaitUntilMs = Math.max(this.movesWaitUntilMs, nowMs + NEXT_SIGNAL_MS);
    }
    const isLast = staying.every((one) => leaving.includes(one));
    if (isLast && map.nodes.some(({ state, draining }) => state === "up" && draining)) {
      this.movesWaitUntilMs = this.failoverWaitsUntilMs = nowMs + EXIT_MS;
    }
  }
}
