/**
 * Where administration requests wait: for the next draft, then for its map to be saved and to reach
 * the nodes, or for a verify to end. Each is answered once, and all but a verify within seconds.
 */
import {
  type AdminReply,
  type AdminRequest,
  clusterFault,
  type VerifyResult,
} from "../../protocol/admin.ts";
import { SUSPECT_MS } from "../../protocol/control.ts";
import type { Environment } from "../base/environment.ts";
import type { ClusterMap } from "../placement/map.ts";
import { attempt } from "./commands.ts";
import { layoutsNamed } from "./drafting/keyspaces.ts";
import type { NodeSession, NodeSessions } from "./nodes/sessions.ts";
import { ClusterVerification } from "./verification.ts";

const TURN_WAIT_MS = 3 * SUSPECT_MS;
const SAVE_WAIT_MS = 5 * SUSPECT_MS;
const SPREAD_WAIT_MS = SUSPECT_MS;

export type AdminCallback = (reply: AdminReply) => void;

/** A request that a draft has carried out, and its reply if that draft is saved. */
export interface PendingReply {
  answer: AdminCallback;
  reply: AdminReply;
}

export class AdminQueue {
  readonly #env: Environment;
  readonly #sessions: NodeSessions;
  readonly #queued: { request: AdminRequest; answer: AdminCallback; atMs: number }[] = [];
  readonly #saving = new Map<PendingReply[], number>();
  readonly #spreading: { epoch: number; atMs: number; send(): void }[] = [];
  #verifying: { verification: ClusterVerification; answer: AdminCallback } | null = null;

  constructor(env: Environment, sessions: NodeSessions) {
    this.#env = env;
    this.#sessions = sessions;
  }

  queue(request: AdminRequest, answer: AdminCallback): void {
    this.#queued.push({ request, answer, atMs: this.#env.nowMs() });
  }

  takeQueued(): { request: AdminRequest; answer: AdminCallback }[] {
    return this.#queued.splice(0);
  }

  /** Turns away the requests for which no draft has come, and those whose save hangs. */
  expire(why: () => string): void {
    const queued = this.#queued;
    while (queued.length > 0 && this.#env.nowMs() - queued[0].atMs > TURN_WAIT_MS) {
      queued.shift()?.answer(clusterFault("not-applied", why()));
    }
    for (const [drafted, sinceMs] of this.#saving) {
      if (this.#env.nowMs() - sinceMs <= SAVE_WAIT_MS) continue;
      this.saveFailed(drafted, "the coordinator's store does not answer");
    }
  }

  awaitSave(drafted: PendingReply[]): void {
    this.#saving.set(drafted, this.#env.nowMs());
  }

  saved(drafted: PendingReply[], epoch: number): void {
    if (this.#saving.delete(drafted)) this.answerOnceSpread(drafted, epoch);
  }

  saveFailed(drafted: PendingReply[], cause: string): void {
    if (!this.#saving.delete(drafted)) return;
    const fault = clusterFault("unknown", `${cause}; see \`weft status\``);
    for (const { answer } of drafted) answer(fault);
  }

  /** Waits until the nodes have the map, so that the caller can rely on it anywhere. */
  answerOnceSpread(drafted: PendingReply[], epoch: number): void {
    for (const { answer, reply } of drafted) {
      this.#spreading.push({ epoch, atMs: this.#env.nowMs(), send: () => answer(reply) });
    }
  }

  verify(map: ClusterMap, order: { name?: string; repair: boolean }, answer: AdminCallback): void {
    if (this.#verifying !== null) {
      return answer(clusterFault("not-applied", "a verify is running; wait for it to end"));
    }
    const reply = attempt(() => {
      const keyspaces = order.name === undefined ? map.keyspaces : layoutsNamed(map, order.name);
      const verification = new ClusterVerification(
        map,
        this.#sessions,
        keyspaces,
        order.repair === true,
      );
      this.#verifying = { verification, answer };
      return null;
    });
    if (!reply.ok) answer(reply);
  }

  verified(session: NodeSession, result: VerifyResult): void {
    this.#verifying?.verification.answered(session, result);
  }

  /** Sends the answers that need wait no longer. */
  flush(): void {
    const nowMs = this.#env.nowMs();
    while (this.#spreading.length > 0) {
      const { epoch, atMs, send } = this.#spreading[0];
      const hasSpread = [...this.#sessions.values()].every((session) =>
        session.isSilent(nowMs) || (session.report?.epoch ?? 0) >= epoch
      );
      if (!hasSpread && nowMs - atMs < SPREAD_WAIT_MS) break;
      this.#spreading.shift();
      send();
    }
    const verifying = this.#verifying;
    if (verifying?.verification.isDone) {
      this.#verifying = null;
      verifying.answer({ ok: true, result: verifying.verification.result });
    }
  }
}
