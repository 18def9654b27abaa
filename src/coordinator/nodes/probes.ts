/**
 * Tries every path to a suspected node that has several. If any answers, it is a switch that has
 * failed and not the node, whose links will move to other paths.
 */

import { SUSPECT_MS } from "../../../protocol/control.ts";
import type { Environment } from "../../base/environment.ts";
import { AddressProbe } from "../../link/address_probe.ts";
import type { NodeEntry } from "../../placement/map.ts";
import { pathsTo } from "../../placement/paths.ts";

const ANSWER_MS = SUSPECT_MS / 2;
/** An answer vouches for the node this long. Then it is asked again. */
const VOUCH_MS = SUSPECT_MS;

interface ProbeRound {
  atMs: number;
  probes: AddressProbe[];
}

export class Probes {
  readonly #env: Environment;
  readonly #rounds = new Map<number, ProbeRound>();

  constructor(env: Environment) {
    this.#env = env;
  }

  /** Whether the node has failed to answer on all its paths. Starts to find out if need be. */
  isUnreachable(node: NodeEntry): boolean {
    const paths = pathsTo(null, node);
    if (paths.length === 1) return true;
    const { atMs, probes } = this.#rounds.get(node.id) ?? this.#start(node.id, paths);
    if (probes.some(({ answeredAtMs }) => answeredAtMs < Infinity)) return false;
    return !probes.some(({ isWaiting }) => isWaiting) || this.#env.nowMs() - atMs > ANSWER_MS;
  }

  tick(): void {
    for (const [id, { atMs, probes }] of this.#rounds) {
      if (this.#env.nowMs() - atMs < VOUCH_MS) continue;
      for (const probe of probes) probe.close();
      this.#rounds.delete(id);
    }
  }

  #start(id: number, paths: string[]): ProbeRound {
    const probes = paths.map((path) => new AddressProbe(this.#env, path));
    const round = { atMs: this.#env.nowMs(), probes };
    this.#rounds.set(id, round);
    return round;
  }
}
