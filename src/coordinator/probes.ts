/**
 * Tries every path to a suspected node that has several. If any answers, it is a switch that has
 * failed and not the node, whose links will move to other paths.
 */
import { Channel } from "../../protocol/channel.ts";
import { SUSPECT_MS } from "../../protocol/control.ts";
import type { Environment } from "../../protocol/environment.ts";
import { beginFrame, Link, LINK_VERSION } from "../../protocol/link.ts";
import type { NodeEntry } from "../placement/map.ts";
import { pathsTo } from "../placement/paths.ts";

const ANSWER_MS = SUSPECT_MS / 4;
/** An answer vouches for the node this long. Then it is asked again. */
const VOUCH_MS = SUSPECT_MS;

interface Probe {
  atMs: number;
  open: Set<Channel>;
  answered: boolean;
}

export class Probes {
  readonly #env: Environment;
  readonly #probes = new Map<number, Probe>();

  constructor(env: Environment) {
    this.#env = env;
  }

  /** Whether the node has failed to answer on all its paths. Starts to find out if need be. */
  isUnreachable(node: NodeEntry): boolean {
    const paths = pathsTo(null, node);
    if (paths.length === 1) return true;
    const probe = this.#probes.get(node.id) ?? this.#start(node.id, paths);
    return !probe.answered && (probe.open.size === 0 || this.#env.nowMs() - probe.atMs > ANSWER_MS);
  }

  tick(): void {
    for (const [id, { atMs, open }] of this.#probes) {
      if (this.#env.nowMs() - atMs < VOUCH_MS) continue;
      for (const channel of open) channel.close();
      this.#probes.delete(id);
    }
  }

  /** A node answers a call for a coordinator with a redirect, and any answer will do. */
  #start(id: number, paths: string[]): Probe {
    const probe: Probe = { atMs: this.#env.nowMs(), open: new Set(), answered: false };
    this.#probes.set(id, probe);
    for (const path of paths) {
      const channel: Channel = Channel.dial(this.#env, path, {
        frame: () => probe.answered = true,
        closed: () => probe.open.delete(channel),
      });
      probe.open.add(channel);
      const frame = beginFrame(channel.out, Link.CoordinatorHello);
      channel.out.u16(LINK_VERSION);
      channel.out.endLength(frame);
      channel.flush();
    }
    return probe;
  }
}
