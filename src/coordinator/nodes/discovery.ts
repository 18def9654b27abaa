/**
 * How a coordinator with a blank store comes by a map. It waits for nodes to redial and takes the
 * newest map that they bring; only if none does, it founds a cluster.
 *
 * A node that has not reported may have acted on a still newer map, which a change made now would
 * contradict. So nothing changes until each node that could hold a role has reported, has been
 * restarted on its folder or with a new one on its address, or has been written off by the operator.
 */
import type { Environment } from "../../base/environment.ts";
import {
  type ClusterMap,
  isNewer,
  MAP_FORMAT,
  type NodeEntry,
  sharesFolder,
} from "../../placement/map.ts";
import { hasRole } from "./membership.ts";
import type { NodeSession, NodeSessions } from "./sessions.ts";

const FOUNDING_MS = 500;
/** A cluster founded here gives way to an older one for this long, and afterwards while empty. */
const YIELDING_MS = 60_000;
/** Lifts the next epoch above any that only nodes written off have seen. */
const EPOCH_LEAP = 1000;

/**
 * Whether all that the node knew has been heard, or is lost. A process on its address that has
 * another member's folder says nothing of that, but whatever is on that member's address may.
 */
function isAccountedFor(node: NodeEntry, map: ClusterMap, sessions: NodeSession[]): boolean {
  if (sessions.some(({ identity }) => sharesFolder(identity, node))) return true;
  const tried = new Set<NodeEntry>();
  for (let next: NodeEntry | undefined = node; next !== undefined && !tried.has(next);) {
    tried.add(next);
    const address: string = next.address;
    const occupant = sessions.findLast(({ identity }) => identity.address === address);
    if (occupant === undefined) return false;
    if (occupant.isNew || node.diskId === undefined) return true;
    next = map.nodes.findLast((other) => sharesFolder(other, occupant.identity));
  }
  return false;
}

export class Discovery {
  /** The cluster that was founded here and given up. */
  yielded: string | null = null;
  /** The map came from a node, and the store does not have it yet. */
  isRelearning = false;
  readonly #env: Environment;
  readonly #sessions: NodeSessions;
  readonly #writtenOff = new Set<string>();
  #founded: { clusterId: string; atMs: number } | null = null;

  constructor(env: Environment, sessions: NodeSessions) {
    this.#env = env;
    this.#sessions = sessions;
  }

  get epochStep(): number {
    return this.isRelearning ? EPOCH_LEAP : 1;
  }

  /** A new cluster, once the coordinator has been blank for long enough. */
  found(blankSinceMs: number): ClusterMap | null {
    const env = this.#env;
    if (env.nowMs() - blankSinceMs < FOUNDING_MS) return null;
    const clusterId = Math.floor(env.random() * 2 ** 52).toString(36);
    this.#founded = { clusterId, atMs: env.nowMs() };
    return {
      format: MAP_FORMAT,
      clusterId,
      foundedAtMs: Math.floor(env.wallMs()),
      epoch: 0,
      coordinators: [],
      nextId: 1,
      nodes: [],
      keyspaces: [],
    };
  }

  /** Whether a node's map replaces ours. A string is the reason to refuse the node. */
  weigh(ours: ClusterMap | null, theirs: ClusterMap): boolean | string {
    if (theirs.format !== MAP_FORMAT) {
      return `its map has format ${theirs.format}, not ${MAP_FORMAT}`;
    }
    if (ours === null || (ours.clusterId === theirs.clusterId && isNewer(theirs, ours))) {
      return this.isRelearning = true;
    }
    if (ours.clusterId === theirs.clusterId) return false;
    // Its cluster was there before this process founded one, whatever their clocks say.
    const founded = this.#founded;
    const isFresh = founded?.clusterId === ours.clusterId && this.#mayYield(founded.atMs);
    // One that no node has ever joined has nothing to lose, whichever process founded it.
    if (!isFresh && ours.keyspaces.length > 0 && !this.#isUnusedAndYounger(ours, theirs)) {
      return `the node belongs to cluster ${theirs.clusterId}, and this coordinator to ` +
        `${ours.clusterId}; check --join and the coordinator's --data-dir`;
    }
    this.#env.log("warn", `cluster ${ours.clusterId} gives way to the older ${theirs.clusterId}`);
    this.yielded = ours.clusterId;
    return this.isRelearning = true;
  }

  /** The nodes that must report before the map may change. */
  awaited(map: ClusterMap): NodeEntry[] {
    if (!this.isRelearning) return [];
    const sessions = [...this.#sessions.values()];
    return map.nodes.filter((node) =>
      node.state !== "gone" && !this.#writtenOff.has(node.address) &&
      !isAccountedFor(node, map, sessions) &&
      ((node.state === "up" && !node.draining) || hasRole(map, node.id))
    );
  }

  writeOff(address: string): void {
    this.#writtenOff.add(address);
  }

  saved(): void {
    this.isRelearning = false;
    this.#writtenOff.clear();
  }

  /** An earlier process may have founded it, and died before it had saved the older cluster's map. */
  #isUnusedAndYounger(ours: ClusterMap, theirs: ClusterMap): boolean {
    const hasNoKey = ({ incarnation, state }: NodeEntry) =>
      state === "up" &&
      this.#sessions.get(incarnation)?.report?.usage.every(({ keys }) => keys === 0);
    return theirs.foundedAtMs < ours.foundedAtMs && ours.keyspaces.length === 1 &&
      ours.nodes.every(hasNoKey);
  }

  #mayYield(foundedAtMs: number): boolean {
    return this.#env.nowMs() - foundedAtMs < YIELDING_MS ||
      [...this.#sessions.values()].every(({ report }) =>
        !report?.usage.some(({ keys }) => keys > 0)
      );
  }
}
