/** Keeps a link to every other node in the map, and watches those that matter to this one. */
import type { Reader } from "../../protocol/bytes.ts";
import { HEARTBEAT_MS, type Refusal, type SlowPeer, SUSPECT_MS } from "../../protocol/control.ts";
import { beginHello, readVersions } from "../../protocol/hello.ts";
import { Link, readJson } from "../../protocol/link.ts";
import { machineName } from "../placement/machines.ts";
import type { ClusterMap } from "../placement/map.ts";
import { hopsBetween, pathsTo } from "../placement/paths.ts";
import { Channel } from "./channel.ts";
import type { Context } from "./context.ts";
import { Dialling, GIVE_UP_MS, NEXT_PATH_MS } from "./dialling.ts";
import { GRANT_MS, Peer, type PeerEvents } from "./peer.ts";
import { findSlowPeers, type TimedPeer } from "./round_trips.ts";

/** Between nodes that are not ring neighbours and share no group. */
const IDLE_HEARTBEAT_MS = SUSPECT_MS / 2;
const LISTS_MAX = 1024;

/** Says whether the leases granted before some moment have all run out or been given up. */
export type LeaseFence = () => boolean;

export class Peers {
  all: Peer[] = [];
  /** Ring neighbours, as the coordinator names them, and nodes that share a group with this one. */
  neighbours: ReadonlySet<number> = new Set();
  partners: ReadonlySet<number> = new Set();

  readonly #context: Context;
  readonly #events: PeerEvents;
  readonly #byId = new Map<number, Peer>();
  readonly #dialling = new Map<Peer, Dialling>();
  /** On a cube, the nodes that share a switch with this one. */
  readonly #adjacent = new Set<Peer>();
  readonly #lists = new Map<string, readonly Peer[]>();
  #up: Peer[] = [];
  #timed: TimedPeer[] = [];
  #clusterId = "";
  /** Leases granted to nodes that have left the map. */
  #orphanGrantUntilMs = -Infinity;

  constructor(context: Context, events: PeerEvents) {
    this.#context = context;
    this.#events = events;
  }

  /** A predecessor whose roles this node may inherit could have granted leases until it ended. */
  inheritGrants(): void {
    this.#orphanGrantUntilMs = this.#context.nowMs + GRANT_MS;
  }

  get(id: number): Peer | undefined {
    return this.#byId.get(id);
  }

  /**
   * The same array for the same peers. Primaries check their followers on every request, and a list
   * that many share stays in the processor's cache.
   */
  sharedList(peers: readonly Peer[]): readonly Peer[] {
    const name = peers.map(({ id }) => id).sort().join();
    if (this.#lists.size >= LISTS_MAX) this.#lists.clear();
    if (!this.#lists.has(name)) this.#lists.set(name, peers);
    return this.#lists.get(name)!;
  }

  /** Nodes that the map has up, that we watch, and that do not answer. */
  suspects(): number[] {
    return this.#up.filter((peer) => peer.isSilent && this.#watches(peer)).map((peer) => peer.id);
  }

  /** Nodes that the map has up, and that answer far later than the others. */
  slow(): SlowPeer[] {
    return findSlowPeers(this.#timed, this.#context.nowMs);
  }

  /** Until when every node that shares a group with this one has granted it a lease. */
  leaseUntilMs(): number {
    let untilMs = Infinity;
    for (const peer of this.all) {
      if (this.partners.has(peer.id)) untilMs = Math.min(untilMs, peer.leaseUntilMs);
    }
    return untilMs;
  }

  /** While it holds, no node that is up has begun to lead under a map that this one lacks. */
  hasEveryLease(): boolean {
    return this.#up.every((peer) => peer.leaseUntilMs > this.#context.nowMs);
  }

  reachesAll(): boolean {
    return this.#up.every((peer) => peer.isReachable);
  }

  /** Follows a new map, or drops every link if there is none. */
  install(map: ClusterMap | null): void {
    const context = this.#context;
    const others = map?.nodes.filter((node) => node.id !== context.id) ?? [];
    const wanted = new Set(others.map((node) => node.id));
    for (const peer of this.all) if (!wanted.has(peer.id)) this.#remove(peer);
    this.#clusterId = map?.clusterId ?? "";
    this.#up = [];
    this.#timed = [];
    for (const other of others) {
      const { id, address, state, zone, slow = false } = other;
      let peer = this.#byId.get(id);
      if (peer === undefined) {
        peer = new Peer(context, this.#events, id, address);
        this.#byId.set(id, peer);
        const { identity } = context.options;
        const paths = pathsTo(identity, other);
        const hops = hopsBetween(identity, other);
        if (identity.cube && other.cube && hops === 1) this.#adjacent.add(peer);
        // The newer node dials, so that a pair has one connection.
        if (id < context.id) {
          // Each level on which two nodes differ gives them a shortest path.
          const shortestCount = identity.cube ? hops : paths.length;
          this.#dialling.set(peer, new Dialling(context.env, paths, shortestCount));
        }
      }
      peer.fitWindow(other.maxMemoryBytes, others.length);
      if (state === "gone") this.#stopDialling(peer);
      if (state === "up") this.#up.push(peer);
      // Against this machine's own nodes, all others would seem slow when its network is.
      const machine = machineName(other);
      if (state === "up" && machine !== machineName(context.options.identity)) {
        this.#timed.push({ id, machine, zone, isMarkedSlow: slow, roundTrips: peer.roundTrips });
      }
      if (peer.isOpen) peer.sendHeartbeat();
    }
    this.all = [...this.#byId.values()];
  }

  /** Covers the leases granted so far to nodes that may not know the map of `epoch`. */
  fence(epoch: number): LeaseFence {
    const context = this.#context;
    const orphansUntilMs = this.#orphanGrantUntilMs;
    const grants = this.all.map((peer) => ({ peer, untilMs: peer.grantedUntilMs }));
    return () =>
      context.nowMs > orphansUntilMs &&
      grants.every(({ peer, untilMs }) => peer.releasedEpoch >= epoch || context.nowMs > untilMs);
  }

  /** Takes a connection whose first frame was a peer's hello. */
  greet(channel: Channel, id: number, hello: Reader): void {
    if (!channel.agree(this.#context.env.release.link, readVersions(id, hello))) return;
    const peer = this.#byId.get(hello.u32());
    const isForUs = hello.u32() === this.#context.id && hello.text32() === this.#clusterId;
    // Our map may be behind the caller's. It will try again.
    if (peer === undefined || !isForUs) return channel.close();
    this.#writeHello(channel, peer);
    peer.open(channel);
  }

  /** `stalledMs` is time for which this process did not run, and so could not have heard anyone. */
  tick(stalledMs: number): void {
    const { nowMs } = this.#context;
    for (const peer of this.all) {
      peer.heardAtMs = Math.min(nowMs, peer.heardAtMs + stalledMs);
      const everyMs = this.#watches(peer) ? HEARTBEAT_MS : IDLE_HEARTBEAT_MS;
      if (peer.isOpen && nowMs - peer.heartbeatAtMs >= everyMs) peer.sendHeartbeat();
      peer.tick();
    }
    for (const [peer, dialling] of this.#dialling) {
      if (nowMs - Math.max(dialling.openedAtMs, peer.heardAtMs) > GIVE_UP_MS) peer.close();
      const quietMs = nowMs - Math.max(dialling.openedAtMs, peer.heardAtMs, peer.receivedAtMs);
      const isQuiet = quietMs > NEXT_PATH_MS + (this.#watches(peer) ? 0 : IDLE_HEARTBEAT_MS);
      const address = dialling.next(!peer.isOpen ? "closed" : isQuiet ? "quiet" : "working", nowMs);
      if (address !== null) this.#dial(peer, dialling, address);
    }
  }

  flush(): void {
    for (const peer of this.all) peer.flush();
  }

  #watches(peer: Peer): boolean {
    return this.partners.has(peer.id) || this.neighbours.has(peer.id) || this.#adjacent.has(peer);
  }

  /** A link that is open stays so until the new connection is answered. */
  #dial(peer: Peer, dialling: Dialling, address: string): void {
    const context = this.#context;
    dialling.channel?.close();
    // Nothing follows the hello until it is answered, so a connection given up carries no frames.
    const channel: Channel = Channel.dial(context.env, address, {
      frame: (opcode, id, body) => {
        context.readClocks();
        dialling.channel = null;
        if (opcode === Link.PeerHello) {
          if (!channel.agree(context.env.release.link, readVersions(id, body))) return;
          dialling.opened(address, context.nowMs);
          return peer.open(channel);
        }
        channel.close();
        if (opcode !== Link.Refuse) return;
        context.env.log("warn", `${peer.address} refuses us: ${readJson<Refusal>(body).reason}`);
        dialling.notBeforeMs = context.nowMs + 10 * GIVE_UP_MS;
      },
      closed: () => dialling.channel = null,
    });
    dialling.channel = channel;
    this.#writeHello(channel, peer);
    channel.flush();
  }

  #writeHello({ out }: Channel, to: Peer): void {
    const frame = beginHello(out, Link.PeerHello, this.#context.env.release.link);
    out.u32(this.#context.id);
    out.u32(to.id);
    out.text32(this.#clusterId);
    out.endLength(frame);
  }

  #stopDialling(peer: Peer): void {
    this.#dialling.get(peer)?.stop();
    this.#dialling.delete(peer);
  }

  #remove(peer: Peer): void {
    this.#orphanGrantUntilMs = Math.max(this.#orphanGrantUntilMs, peer.grantedUntilMs);
    this.#byId.delete(peer.id);
    this.#lists.clear();
    this.#adjacent.delete(peer);
    this.#stopDialling(peer);
    peer.close();
  }
}
