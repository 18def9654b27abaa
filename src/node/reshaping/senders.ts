/** Gives each of a node's primaries that is a source of a reshape's batch its sender. */
import type { Report, SentSlots, UnsentSlots } from "../../../protocol/control.ts";
import type { Operation } from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import { isGoal, layoutsOf, publicIdOf } from "../../placement/layouts.ts";
import type { ClusterMap } from "../../placement/map.ts";
import type { Primary } from "../../replication/primary/primary.ts";
import { BatchSender } from "./sender.ts";
import type { SenderTools } from "./transfer.ts";

export class BatchSenders {
  all: BatchSender[] = [];
  readonly #tools: SenderTools;
  /** Their progress as of the last flush. */
  #known: (number | null)[] = [];

  constructor(context: Context, submit: (op: Operation) => void) {
    this.#tools = { context, submit };
  }

  install(map: ClusterMap | null, primaries: readonly Primary[]): void {
    const before = this.all;
    this.all = map === null ? [] : primaries.flatMap((primary) => {
      const { batchRole: role, keyspace, slots } = primary;
      if (!role?.isSource || slots.first >= slots.end) return [];
      const goal = layoutsOf(map, publicIdOf(keyspace)).find(isGoal)!;
      return before.find((one) => one.role === role) ??
        new BatchSender(primary, role, goal, this.#tools);
    });
    for (const sender of before) if (!this.all.includes(sender)) sender.stop();
  }

  /** Says whether there is progress to report. */
  flush(): boolean {
    if (this.all.length === 0) return false;
    for (const sender of this.all) sender.flush();
    const known = this.#known;
    this.#known = this.all.map(({ progress }) => progress);
    return this.#known.some((progress, at) => progress !== (known[at] ?? null));
  }

  report(): Pick<Report, "sent" | "unsent"> {
    if (this.all.length === 0) return {};
    const sent: SentSlots[] = [];
    const unsent: UnsentSlots[] = [];
    for (const { primary, role: { since }, progress, lackingBytes } of this.all) {
      const name = { keyspace: primary.keyspace.id, partition: primary.partition, since };
      if (progress !== null) sent.push({ ...name, seal: progress });
      else if (lackingBytes > 0) unsent.push({ ...name, lackingBytes });
    }
    return { sent, unsent };
  }
}
