/**
 * The client's view of the cluster: the newest map, a link for each address, and the choice of link
 * for a request. Any node forwards anything, so a stale view costs only speed.
 */
import { Flag } from "../../protocol/operation.ts";
import { type ClusterMap, findKeyspace } from "../placement/map.ts";
import { Link, type LinkOwner } from "./link.ts";
import type { ClientRequest } from "./request.ts";
import { Routes } from "./routes.ts";

/** Asking several at once means that a second stopped node costs no second wait. */
const INFORMANTS = 3;

export interface ViewSettings {
  servers: readonly string[];
  keyspace: string;
  zone: string | undefined;
  udp: boolean;
}

export class ClusterView {
  map: ClusterMap | null = null;
  /** Outlives a dropped keyspace, whose id the nodes then refuse. */
  routes: Routes | null = null;
  readonly links: Map<string, Link> = new Map();
  readonly #settings: ViewSettings;
  readonly #owner: LinkOwner;
  /** Where to turn when a primary is out of reach: members first, then the servers given. */
  #fallbacks: Link[];
  /** Spreads different clients over different fallbacks. */
  readonly #rotation = Math.random();

  constructor(settings: ViewSettings, owner: LinkOwner) {
    this.#settings = settings;
    this.#owner = owner;
    this.#fallbacks = settings.servers.map((address) => this.#linkTo(address));
  }

  /** Returns false for a map of another cluster, while this one still answers. */
  offer(map: ClusterMap): boolean {
    if (this.map !== null && this.map.clusterId !== map.clusterId) {
      if ([...this.links.values()].some((link) => link.open)) return false;
      // The new cluster gives its own meaning to the old keyspace's id.
      this.routes = null;
    } else if (this.map !== null && map.epoch <= this.map.epoch) return true;
    this.#adopt(map);
    return true;
  }

  /** Null means that the request must wait. */
  choose(request: ClientRequest): Link | null {
    const { routes } = this;
    if (routes === null) return null;
    const reader = request.flags & Flag.Eventual ? routes.reader(request.slot) : null;
    const link = reader ?? routes.primary(request.slot);
    if (link.answering) return link;
    return link.reach() ? null : this.#detour();
  }

  askForMap(): void {
    let wanted = INFORMANTS;
    for (const link of this.#fallbacks) {
      if (!link.reach()) continue;
      link.askForMap();
      if (--wanted === 0) return;
    }
  }

  /** Why some nodes are not answering, for an error's message. */
  faults(): string[] {
    return [...this.links.values()].flatMap(({ address, fault }) =>
      fault === null ? [] : [`${address}: ${fault}`]
    );
  }

  /** Set if no node is left to try, and at least one because it has refused the secret. */
  get denial(): string | null {
    const links = [...this.links.values()];
    const denier = links.find((link) => link.denied);
    if (!denier || !links.every((link) => link.failed || link.refusesOperations)) return null;
    return `access is denied (${denier.address}: ${denier.fault})`;
  }

  #detour(): Link | null {
    for (const link of this.#fallbacks) {
      if (!link.refusesOperations && link.reach()) return link.answering ? link : null;
    }
    return null;
  }

  #adopt(map: ClusterMap): void {
    const { servers, zone } = this.#settings;
    const linkTo = (address: string) => this.#linkTo(address);
    const keyspace = findKeyspace(map, this.#settings.keyspace);
    if (keyspace !== undefined) this.routes = new Routes(map, keyspace, zone, linkTo);
    this.map = map;

    const members = map.nodes.filter((node) => node.state === "up").map((node) => node.address);
    members.push(...members.splice(0, Math.floor(this.#rotation * members.length)));
    this.#fallbacks = [...new Set([...members, ...servers])].map(linkTo);

    const known = new Set([...map.nodes.map((node) => node.address), ...servers]);
    for (const [address, link] of this.links) {
      if (known.has(address)) continue;
      this.links.delete(address);
      link.retire();
    }
  }

  #linkTo(address: string): Link {
    let link = this.links.get(address);
    if (link === undefined) {
      link = new Link(address, this.#settings.udp, this.#owner);
      this.links.set(address, link);
    }
    return link;
  }
}
