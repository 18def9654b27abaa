/**
 * Decides when to call a peer, and by which of its paths. A link that has gone quiet stays open while
 * other paths are tried: its switch may have failed, or its peer may only be busy.
 */
import type { Channel } from "../../../protocol/channel.ts";
import { HEARTBEAT_MS, SUSPECT_MS } from "../../../protocol/control.ts";

const REDIAL_MS = 40;
const REDIAL_MS_MAX = 250;
/** A connection that stays mute this long is given up: a new one may find a way. */
export const GIVE_UP_MS = 2 * SUSPECT_MS;
/** Another path is tried much sooner, so that a failed switch raises no suspicion. */
export const NEXT_PATH_MS = 2.5 * HEARTBEAT_MS;
/** How often a link on a detour tries a shortest path again. */
const SHORTEN_MS = SUSPECT_MS;

export class Dialling {
  /** The call that waits for its answer. */
  channel: Channel | null = null;
  openedAtMs = -Infinity;
  notBeforeMs = -Infinity;
  readonly #paths: string[];
  readonly #shortestCount: number;
  /** The path of the last link. */
  #path = 0;
  /** Calls since that link last worked. */
  #attempts = 0;
  #calledAtMs = -Infinity;

  /** The first `shortestCount` of `paths` are the shortest. */
  constructor(paths: string[], shortestCount: number) {
    this.#paths = paths;
    this.#shortestCount = shortestCount;
  }

  /** The address to call now, if any. That call replaces one that still waits. */
  next(link: "working" | "quiet" | "closed", nowMs: number): string | null {
    const count = this.#paths.length;
    const waitedMs = nowMs - this.#calledAtMs;
    if (nowMs < this.notBeforeMs) return null;
    if (link === "working" || (link === "quiet" && count === 1)) {
      this.#attempts = 0;
      if (this.#path < this.#shortestCount || waitedMs < SHORTEN_MS) return null;
      this.#calledAtMs = nowMs;
      return this.#paths[0];
    }
    if (waitedMs < this.#patienceMs()) return null;
    this.#calledAtMs = nowMs;
    return this.#paths[(this.#path + this.#attempts++ + Number(link === "quiet")) % count];
  }

  opened(address: string, nowMs: number): void {
    this.#path = this.#paths.indexOf(address);
    this.#attempts = 0;
    this.openedAtMs = nowMs;
  }

  /** Each round of the paths waits twice as long for an answer, so that a slow peer gets through. */
  #patienceMs(): number {
    if (this.channel === null) return Math.min(REDIAL_MS_MAX, this.#attempts * REDIAL_MS);
    if (this.#paths.length === 1) return GIVE_UP_MS;
    const round = Math.floor(Math.max(0, this.#attempts - 1) / this.#paths.length);
    return Math.min(GIVE_UP_MS, NEXT_PATH_MS * 2 ** round);
  }
}
