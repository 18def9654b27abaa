/**
 * Decides when to call a peer, and by which of its paths.
 *
 * Silence may mean a failed switch, or only a busy peer. A new call replaces the link at the other
 * end, even if it has been given up by then, so silence alone starts none. We probe every path
 * instead, and call only if one answers while the link, or the call under way, still does not.
 */
import { HEARTBEAT_MS, SUSPECT_MS } from "../../protocol/control.ts";
import type { Environment } from "../base/environment.ts";
import { AddressProbe } from "./address_probe.ts";
import type { Channel } from "./channel.ts";

const REDIAL_MS = 40;
const REDIAL_MS_MAX = 250;
/** A connection that stays mute this long is given up: a new one may find a way. */
export const GIVE_UP_MS = 2 * SUSPECT_MS;
/** Other paths are tried much sooner, so that a failed switch raises no suspicion. */
export const NEXT_PATH_MS = 2.5 * HEARTBEAT_MS;
/** A peer that was busy answers on all its connections within this time of the first. */
const WAKING_MS = HEARTBEAT_MS / 2;
/** How often a link on a detour tries a shortest path again. */
const SHORTEN_MS = SUSPECT_MS;

export class Dialling {
  /** The call that waits for its answer. */
  channel: Channel | null = null;
  openedAtMs = -Infinity;
  notBeforeMs = -Infinity;
  readonly #env: Environment;
  readonly #paths: string[];
  readonly #shortestCount: number;
  /** The path of the last link. */
  #path = 0;
  /** Calls since that link closed. */
  #attempts = 0;
  #calledAtMs = -Infinity;
  /** One for each path, or none. */
  #probes: AddressProbe[] = [];
  #probedAtMs = -Infinity;

  /** The first `shortestCount` of `paths` are the shortest. */
  constructor(env: Environment, paths: string[], shortestCount: number) {
    this.#env = env;
    this.#paths = paths;
    this.#shortestCount = shortestCount;
  }

  /** The address to call now, if any. That call replaces one that still waits. */
  next(link: "working" | "quiet" | "closed", nowMs: number): string | null {
    if (nowMs < this.notBeforeMs) return null;
    const waitedMs = nowMs - this.#calledAtMs;
    const isDue = (pauseMs: number) => waitedMs >= (this.channel === null ? pauseMs : GIVE_UP_MS);
    if (link === "working") {
      this.#stopProbing();
      return this.#path >= this.#shortestCount && isDue(SHORTEN_MS) ? this.#call(0, nowMs) : null;
    }
    if (link === "closed" && isDue(Math.min(REDIAL_MS_MAX, this.#attempts * REDIAL_MS))) {
      return this.#call((this.#path + this.#attempts++) % this.#paths.length, nowMs);
    }
    if (this.#paths.length === 1 || waitedMs < NEXT_PATH_MS) return null;
    if (this.#probes.every(({ answeredAtMs }) => answeredAtMs === Infinity)) this.#probe(nowMs);
    const path = this.#probes.findIndex(({ answeredAtMs }) => nowMs - answeredAtMs > WAKING_MS);
    return path < 0 ? null : this.#call(path, nowMs);
  }

  opened(address: string, nowMs: number): void {
    this.#path = this.#paths.indexOf(address);
    this.#attempts = 0;
    this.openedAtMs = nowMs;
  }

  stop(): void {
    this.channel?.close();
    this.#stopProbing();
  }

  #call(path: number, nowMs: number): string {
    this.#stopProbing();
    this.#calledAtMs = nowMs;
    return this.#paths[path];
  }

  #probe(nowMs: number): void {
    const pauseMs = this.#probes.some(({ isWaiting }) => isWaiting) ? GIVE_UP_MS : NEXT_PATH_MS;
    if (nowMs - this.#probedAtMs < pauseMs) return;
    this.#stopProbing();
    this.#probedAtMs = nowMs;
    this.#probes = this.#paths.map((address) => new AddressProbe(this.#env, address));
  }

  #stopProbing(): void {
    while (this.#probes.length > 0) this.#probes.pop()?.close();
  }
}
