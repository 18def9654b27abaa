/**
 * Holds the operations that the cluster's feature level does not allow yet, and asks the coordinator to
 * raise it. Only an operation that may store something new raises it. The other new ones run as soon as
 * every node knows them, so that they rule out no rollback.
 */
import type { AdminReply, AdminRequest } from "../../protocol/admin.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import { Status } from "../../protocol/operation.ts";
import { FeatureLevel, THIS_RELEASE } from "../../protocol/release.ts";
import { lackingLevel, type Operation } from "../commands/mod.ts";
import type { Context } from "../link/context.ts";
import { type ClusterMap, levelOf } from "../placement/map.ts";

const FEATURES: Readonly<Record<number, string>> = {
  [FeatureLevel.Collections]: "collections and the commands that came with them",
  [FeatureLevel.Transactions]:
    "transactions across partitions and the commands that came with them",
  [FeatureLevel.Reshaping]: "reshaping and the commands that came with it, such as RESTORE",
};

export interface LevelGateOwner {
  admin(request: AdminRequest, answer: (reply: AdminReply) => void): void;
  /** Starts an operation that was held. */
  resubmit(op: Operation): void;
  /** Answers one that was held, whose result is set. */
  answer(op: Operation): void;
}

export class LevelGate {
  /** It has nothing to hold, now or later. */
  isOpen = false;
  #level = 1;
  /** The highest that every node supports. */
  #supportedLevel = 1;
  /** Oldest first, with all that their connections have sent since, which must not pass them. */
  #held: Operation[] = [];
  readonly #senders = new Set<object>();
  /** The level that it has asked for, until that is granted or refused. Otherwise 0. */
  #askedLevel = 0;
  readonly #context: Context;
  readonly #owner: LevelGateOwner;

  constructor(context: Context, owner: LevelGateOwner) {
    this.#context = context;
    this.#owner = owner;
  }

  install(map: ClusterMap | null): void {
    const members = map?.nodes.filter(({ state }) => state !== "gone") ?? [];
    this.#level = levelOf(map);
    this.#supportedLevel = Math.min(...members.map((node) => releaseOf(node).level));
    this.isOpen &&= this.#lacksNothing();
  }

  /** Keeps the operation if it must wait, and says so. */
  holds(op: Operation): boolean {
    const lacking = this.#lackOf(op);
    if (lacking === 0 && (this.#held.length === 0 || !this.#senders.has(senderOf(op)))) {
      return false;
    }
    this.#held.push(op);
    this.#senders.add(senderOf(op));
    if (lacking > 0 && this.#askedLevel === 0) this.#ask(lacking);
    return true;
  }

  /** Call it at each tick, and once a map is installed. */
  advance(): void {
    if (this.isOpen) return;
    if (this.#askedLevel <= this.#level) this.#askedLevel = 0;
    if (this.#held.length > 0) {
      const isLate = this.#held[0].routing.deadlineMs <= this.#context.nowMs;
      if (isLate) this.#askedLevel = 0;
      this.#release(isLate ? 1 : Infinity, Status.Unavailable, "");
    }
    this.isOpen = this.#lacksNothing();
  }

  /** No operation stores anything of a later level than that of transactions. */
  #lacksNothing(): boolean {
    return this.#level >= FeatureLevel.Transactions && this.#supportedLevel >= THIS_RELEASE.level;
  }

  #lackOf(op: Operation): number {
    return lackingLevel(op, this.#level, this.#supportedLevel);
  }

  /** If the level rises, the map that says so comes by itself. After a passing fault it asks again. */
  #ask(level: number): void {
    const feature = FEATURES[level];
    this.#askedLevel = level;
    this.#owner.admin({ command: "raise-level", level, feature }, (reply) => {
      if (reply.ok) return;
      this.#askedLevel = 0;
      // An older coordinator does not know the request. A newer one names the feature that it refuses.
      if (reply.blame === "usage" || reply.message.includes(feature)) {
        this.#release(level, Status.NeedsUpgrade, reply.message);
      }
    });
  }

  /** Those that lack `failingLevel` or a higher one fail. The rest go on as far as they can. */
  #release(failingLevel: number, status: number, reason: string): void {
    const held = this.#held;
    const text = new TextEncoder().encode(
      reason.startsWith("not applied") ? reason : `not applied: ${reason}`,
    );
    this.#held = [];
    this.#senders.clear();
    for (const op of held) {
      if (this.#lackOf(op) < failingLevel) {
        if (!this.holds(op)) this.#owner.resubmit(op);
        continue;
      }
      op.result.reset(status);
      if (status === Status.NeedsUpgrade) op.result.setValue(text, 0, text.length, true);
      this.#owner.answer(op);
    }
  }
}

function senderOf({ owner }: Operation): object {
  return owner.connection ?? owner;
}
