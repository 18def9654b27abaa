/**
 * Holds the operations that the cluster's feature level does not allow yet, and asks the coordinator to
 * raise it. Only a command that may make a collection raises it. The other calls store nothing new, and
 * run as soon as every node knows them, so that they rule out no rollback.
 */
import type { AdminReply, AdminRequest } from "../../protocol/admin.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import { Status } from "../../protocol/operation.ts";
import { FeatureLevel } from "../../protocol/release.ts";
import { hasCall, type Operation } from "../commands/mod.ts";
import type { Context } from "../link/context.ts";
import { type ClusterMap, levelOf } from "../placement/map.ts";

const FIRST_USE = {
  command: "raise-level",
  level: FeatureLevel.Collections,
  feature: "collections and the commands that came with them",
} as const;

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
  #isAllowed = false;
  #isSupported = false;
  /** Oldest first, with all that their connections have sent since, which must not pass them. */
  #held: Operation[] = [];
  readonly #senders = new Set<object>();
  #isAsking = false;
  readonly #context: Context;
  readonly #owner: LevelGateOwner;

  constructor(context: Context, owner: LevelGateOwner) {
    this.#context = context;
    this.#owner = owner;
  }

  install(map: ClusterMap | null): void {
    this.#isAllowed = levelOf(map) >= FIRST_USE.level;
    this.#isSupported = map !== null &&
      map.nodes.every((node) => node.state === "gone" || releaseOf(node).level >= FIRST_USE.level);
    this.isOpen &&= this.#isAllowed;
  }

  /** Keeps the operation if it must wait, and says so. */
  holds(op: Operation): boolean {
    if (!this.#needsLevel(op) && (this.#held.length === 0 || !this.#senders.has(senderOf(op)))) {
      return false;
    }
    this.#held.push(op);
    this.#senders.add(senderOf(op));
    if (!this.#isAsking && !this.#isAllowed) this.#ask();
    return true;
  }

  /** Call it at each tick, and once a map is installed. */
  advance(): void {
    if (this.isOpen) return;
    if (this.#isAllowed) {
      this.#release(Status.Ok, "");
      this.isOpen = true;
    } else if (this.#held.length > 0) {
      if (this.#held[0].routing.deadlineMs <= this.#context.nowMs) {
        this.#release(Status.Unavailable, "");
      } else if (!this.#isAsking) this.#ask();
    }
  }

  #needsLevel(op: Operation): boolean {
    if (this.#isAllowed || op.handler.call === null && op.request.steps === null) return false;
    return hasCall(op, (call) => call.grows || !this.#isSupported);
  }

  /** If the level rises, the map that says so comes by itself. After a passing fault it asks again. */
  #ask(): void {
    this.#isAsking = true;
    this.#owner.admin(FIRST_USE, (reply) => {
      this.#isAsking = reply.ok;
      // An older coordinator does not know the request. A newer one names the feature that it refuses.
      if (!reply.ok && (reply.blame === "usage" || reply.message.includes(FIRST_USE.feature))) {
        this.#release(Status.NeedsUpgrade, reply.message);
      }
    });
  }

  /** Those that still need the level fail, and the rest go on. */
  #release(status: number, reason: string): void {
    const held = this.#held;
    const text = new TextEncoder().encode(
      reason.startsWith("not applied") ? reason : `not applied: ${reason}`,
    );
    this.#held = [];
    this.#senders.clear();
    if (status === Status.Unavailable) this.#isAsking = false;
    for (const op of held) {
      if (!this.#needsLevel(op)) {
        this.#owner.resubmit(op);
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
