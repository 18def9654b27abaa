/** The part of each draft that depends on memory: setting slow nodes aside, placing loads, and moves. */
import type { Report } from "../../../protocol/control.ts";
import type { NodeIdentity } from "../../placement/map.ts";
import { NO_SHORTAGE, type Shortage } from "../../placement/shortage.ts";
import type { Draft } from "../drafting/draft.ts";
import { reassignDeclinedLoads } from "./declined_loads.ts";
import { startMoves } from "./moves.ts";
import { isPastRoomy, Room } from "./room.ts";
import { type NodeKnowledge, setAside } from "./set_aside.ts";
import { PartitionSizes } from "./sizes.ts";

export class Rebalancer {
  /** As of the last draft that made moves. */
  shortage: Shortage = NO_SHORTAGE;
  readonly sizes: PartitionSizes = new PartitionSizes();

  /** Moves wait for memory, and none is going to come free. */
  get isOutOfRoom(): boolean {
    return this.shortage.isStuck && this.shortage.groupCount > 0;
  }

  /** Takes a node's report, and says how soon that calls for a draft. */
  take(node: NodeIdentity, report: Report, before: Report | null): "now" | "soon" | "never" {
    this.sizes.take(report);
    const isTight = isPastRoomy(report, node);
    const hasNews = report.cramped.length > 0 || report.full !== before?.full ||
      report.postponed?.stalled.length !== before.postponed?.stalled.length ||
      report.postponed?.copiesPaused !== before.postponed?.copiesPaused ||
      (isTight && !isPastRoomy(before, node));
    if (hasNews) return "now";
    const isShort = isTight || this.shortage.groupCount > 0;
    return isShort && report.sizes?.length ? "soon" : "never";
  }

  /** Without `mayMove`, it only sets slow nodes aside and places loads. */
  revise(draft: Draft, knowledge: NodeKnowledge, mayMove: boolean): void {
    const { isSure, reportOf } = knowledge;
    // A new leader learns the sizes node by node, and all would seem empty at first.
    if (draft.map.nodes.some(({ id, state }) => state === "up" && reportOf(id) === null)) return;
    const measure = () => new Room(draft.map, this.sizes, reportOf);
    setAside(draft, knowledge, measure);
    const hasDeclined = draft.map.nodes.some(({ id }) => reportOf(id)?.cramped.length);
    if (!mayMove && !hasDeclined) return;
    this.sizes.forgetDropped(draft.map);
    const room = measure();
    reassignDeclinedLoads(draft, room);
    if (mayMove) this.shortage = startMoves(draft, room, isSure);
  }
}
