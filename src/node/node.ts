/**
 * A node: a state machine that gets its input from links, front ends and ticks, and sends all that a
 * turn of the event loop produced in one flush. This file only joins the parts together.
 */
import {
  type AdminReply,
  type AdminRequest,
  clusterFault,
  type VerifyResult,
} from "../../protocol/admin.ts";
import type { Reader } from "../../protocol/bytes.ts";
import { type Redirect, type Report, STALL_MS, type VerifyOrder } from "../../protocol/control.ts";
import { completeReply } from "../../protocol/first_release.ts";
import type { BigKeyQuery, BigKeySlice } from "../../protocol/inspect.ts";
import { Link, writeJsonFrame } from "../../protocol/link.ts";
import { readChecked } from "../../protocol/schema.ts";
import {
  type Environment,
  type Machine,
  type Socket,
  type SocketHandler,
  TICK_MS,
} from "../base/environment.ts";
import {
  type CacheHolder,
  Execution,
  type Invalidator,
  type Operation,
  type OperationBatch,
} from "../commands/mod.ts";
import { Channel } from "../link/channel.ts";
import { Context, DiskState, type NodeOptions, Pressure } from "../link/context.ts";
import { CoordinatorLink, type CoordinatorLinkOwner } from "../link/coordinator_link.ts";
import { MapExchange } from "../link/map_exchange.ts";
import type { Peer } from "../link/peer.ts";
import { Peers } from "../link/peers.ts";
import { ScriptExchange } from "../link/script_exchange.ts";
import { Persistence } from "../persistence/log/persistence.ts";
import { Spools } from "../persistence/spool/spools.ts";
import {
  checkersOf,
  type ClusterMap,
  findNode,
  levelOf,
  type Registration,
} from "../placement/map.ts";
import { MAP } from "../placement/map_schema.ts";
import { type PublicMap, publicMapOf } from "../placement/public_map.ts";
import { Broker } from "../pubsub/mod.ts";
import { Repairs } from "../repair/repairs.ts";
import { VerifyJob } from "../repair/verify/verification.ts";
import type { HeldGroup } from "../replication/held_group.ts";
import { CacheHolders, CachingConnection } from "../replication/primary/cache_holders.ts";
import type { Primary } from "../replication/primary/primary.ts";
import { RecentUpdates } from "../replication/recent_updates.ts";
import { StoreWriter } from "../storage/mod.ts";
import { describeCluster } from "../status/cluster.ts";
import { findBigKeys } from "./big_keys.ts";
import { Waits } from "./blocking/mod.ts";
import { emptyKeyspaceOn, withKeyspace } from "./empty_keyspace.ts";
import { Holdings } from "./holdings.ts";
import { Inbox } from "./inbox.ts";
import { KeyCensus, type KeyCounts } from "./key_census.ts";
import { MemoryGauge } from "./memory.ts";
import { RemoteCaller } from "./remote_caller.ts";
import { BatchSenders } from "./reshaping/senders.ts";
import { Router } from "./router.ts";
import type { NodeStats, Service } from "./service.ts";
import { SizeReporter } from "./sizes.ts";
import type { TrafficMeter } from "./traffic/meter.ts";
import type { KeySamples } from "./traffic/samples.ts";
import { Upkeep } from "./upkeep.ts";
import { UsageCount } from "./usage.ts";

export class Node implements Service, Machine, CoordinatorLinkOwner {
  map: ClusterMap | null = null;
  publicMap: PublicMap | null = null;
  emptyKeyspace = emptyKeyspaceOn(0);
  readonly options: NodeOptions;
  readonly broker: Broker;
  readonly scripts: ScriptExchange;
  readonly waits: Waits;
  readonly traffic: TrafficMeter;
  readonly samples: KeySamples;
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #maps: MapExchange;
  readonly #repairs: Repairs;
  readonly #holdings: Holdings;
  readonly #router: Router;
  readonly #senders: BatchSenders;
  readonly #inbox: Inbox;
  readonly #upkeep: Upkeep;
  readonly #gauge: MemoryGauge;
  readonly #coordinator: CoordinatorLink;
  readonly #sizes = new SizeReporter();
  readonly #census: KeyCensus;
  readonly #usage = new UsageCount();
  readonly #execution: Execution;
  readonly #stalled = new Set<Primary>();
  readonly #persistence: Persistence | null = null;
  readonly #spools: Spools | null = null;
  readonly #cacheHolders = new CacheHolders();
  #incarnation: string;
  /** The map on disk, until the node has joined. */
  #foundMap: ClusterMap | null = null;
  #tickedAtMs: number;
  /** What the last report said that the coordinator should act on. */
  #news = "";

  constructor(env: Environment, options: NodeOptions) {
    const context = this.#context = new Context(env, options);
    this.options = options;
    this.#incarnation = this.#newIncarnation();
    this.#tickedAtMs = context.nowMs;
    this.#maps = new MapExchange(context);
    const peers = this.#peers = new Peers(context, {
      opened: (peer) => {
        this.#holdings.linkChanged(peer);
        this.#router.resume();
      },
      closed: (peer) => {
        this.#holdings.linkChanged(peer);
        this.#router.linkClosed(peer);
        this.waits.linkClosed(peer);
        this.#inbox.linkClosed(peer);
        this.#census.forget(peer);
        this.broker.linkClosed(peer);
        this.#repairs.tools.fetcher.linkClosed(peer);
      },
      frame: (peer, opcode, body) => this.#peerFrame(peer, opcode, body),
      updates: (peer, run) => this.#inbox.updates.apply(peer, run),
      nameMap: (out) => this.#maps.writeName(out),
    });
    this.broker = new Broker(context, peers);
    this.#repairs = new Repairs(context, peers);
    this.#execution = new Execution(context.memory, options.valueBytesMax);
    this.#execution.readCpuMs = () => env.cpuMs();
    this.scripts = new ScriptExchange(context, peers, this.#execution.scripts);
    this.#holdings = new Holdings(context, peers, this.#repairs, {
      cacheHolders: this.#cacheHolders,
      broker: this.broker,
      scripts: this.scripts,
      execution: this.#execution,
      writer: new StoreWriter(context.memory),
      recentUpdates: RecentUpdates.of(context.memory),
      finish: (op) =>
        op.owner instanceof RemoteCaller ? op.owner.complete(op) : this.#router.finish(op),
      stalled: (primary) => this.#stalled.add(primary),
      decoder: (held, column) => this.#repairs.decoder(held, column),
    });
    this.#router = new Router(
      context,
      peers,
      this.#holdings,
      this.scripts,
      (...asked) => this.admin(...asked),
    );
    this.traffic = this.#router.traffic;
    this.samples = this.#router.samples;
    this.#senders = new BatchSenders(context, (op) => this.#router.submitInternal(op));
    this.waits = new Waits(context, peers, this.#execution, this.#router);
    this.#inbox = new Inbox(context, this.#holdings, this.#router, this.#repairs);
    this.#upkeep = new Upkeep(context, this.#holdings, this.#repairs, this.#peers);
    this.#census = new KeyCensus(context, peers, this.#holdings, this);
    this.#gauge = new MemoryGauge(context, this.#repairs.tools.turns);
    this.#coordinator = new CoordinatorLink(context, this);
    if (options.storage === undefined) return;
    this.#spools = new Spools(this.#repairs.tools, options.storage);
    this.#holdings.useSpools(this.#spools);
    this.#persistence = new Persistence(context, options.storage, this.#holdings);
    this.#holdings.useDisk(this.#persistence);
    this.#foundMap = this.#persistence.foundMap;
    if ((this.#foundMap?.nodes.length ?? 0) > 1) peers.inheritGrants();
  }

  get id(): number {
    return this.#context.id;
  }

  get hasEveryLease(): boolean {
    return this.#peers.hasEveryLease();
  }

  get hasCoordinator(): boolean {
    return this.#coordinator.isOpen;
  }

  get nowMs(): number {
    return this.#context.nowMs;
  }

  get memoryBytes(): number {
    return this.#context.memory.usedBytes;
  }

  held(keyspace: number, group: number): HeldGroup | undefined {
    return this.#holdings.keyspace(keyspace)?.groups[group];
  }

  readClocks(): void {
    this.#context.readClocks();
  }

  submit(op: Operation): void {
    this.#router.submit(op);
  }

  submitBatch(batch: OperationBatch): void {
    this.#router.submitBatch(batch);
  }

  reaches(id: number): boolean {
    return id === this.id || this.#peers.get(id)?.isReachable === true;
  }

  admin(request: AdminRequest, answer: (reply: AdminReply) => void): void {
    this.#coordinator.ask(request, (reply) => {
      if (reply !== null) return answer(completeReply(request, reply, this.map));
      if (request.command === "status" && this.map !== null) {
        const isAlive = (id: number) => this.reaches(id);
        const result = describeCluster(this.map, { isAlive, wallMs: this.#context.wallMs });
        return answer({ ok: true, result });
      }
      const tried = this.#coordinator.candidates.join(", ");
      const reason = `no coordinator answers at ${tried}; start one and try again`;
      answer(clusterFault("not-applied", reason));
    });
  }

  openCacheHolder(invalidate: Invalidator): CacheHolder {
    return new CachingConnection(this.#context, this.#peers, invalidate);
  }

  countKeys(answer: (counts: KeyCounts) => void): void {
    this.#census.count(answer);
  }

  findBigKeys(layout: number, partition: number, query: BigKeyQuery): BigKeySlice {
    return findBigKeys(this.#holdings.primary(layout, partition), query);
  }

  stats(): NodeStats {
    const { counts, memory, latency } = this.#context;
    return {
      ...counts,
      droppedMessages: this.broker.stats().droppedMessages,
      memoryBytes: memory.usedBytes,
      latency: [...latency.counts],
      latencySumUs: latency.sumUs,
      traffic: this.traffic.report(),
      memory: this.#gauge.byPurpose(this.#holdings.groups),
    };
  }

  /** Calls `done` once every update so far is on disk. For an orderly exit. */
  sync(done: () => void): void {
    if (this.#persistence === null) done();
    else this.#persistence.whenSynced(done);
  }

  accept(socket: Socket): SocketHandler {
    const channel: Channel = Channel.accept(socket, {
      frame: (opcode, id, body) => {
        this.#context.readClocks();
        if (opcode === Link.PeerHello) return this.#peers.greet(channel, id, body);
        const { release } = this.#context.env;
        const redirect: Redirect = { coordinators: this.#coordinator.candidates, release };
        writeJsonFrame(channel.out, Link.Redirect, redirect);
        channel.flush();
        channel.close();
      },
      closed() {},
    });
    return channel;
  }

  tick(): void {
    const context = this.#context;
    context.readClocks();
    const gapMs = context.nowMs - this.#tickedAtMs;
    const stalledMs = gapMs > STALL_MS ? gapMs - TICK_MS : 0;
    this.#tickedAtMs = context.nowMs;
    this.#peers.tick(stalledMs);
    this.#coordinator.tick(stalledMs);
    this.#maps.tick();
    this.#router.tick();
    this.#router.transactions.tick(this.#holdings.primaries);
    this.waits.tick();
    this.broker.tick();
    this.scripts.tick();
    this.#census.tick();
    this.traffic.tick();
    this.samples.tick();
    this.#upkeep.tick();
    this.#holdings.releaseBases(this.#needsRoom);
    this.#gauge.tick();
    this.#repairs.tick();
    this.#spools?.loads.tick();
    this.#persistence?.tick();
    const { copied, decoded, postponed } = this.#progress();
    const news = [
      this.suspects(),
      copied.length,
      decoded.length,
      postponed?.stalled.length,
      postponed?.copiesPaused,
    ].join(
      " ",
    );
    if (news !== this.#news) this.#coordinator.hasNews();
    this.#news = news;
    context.requestFlush();
  }

  flush(): void {
    const context = this.#context;
    context.readClocks();
    this.#inbox.remoteCalls.run();
    context.flushed();
    this.#spools?.loads.pump();
    this.#repairs.pump();
    this.#resumePrimaries();
    this.#router.transactions.flush();
    if (this.#senders.flush()) this.#coordinator.hasNews();
    this.#upkeep.maintain();
    this.waits.flush();
    this.#persistence?.flush();
    this.#inbox.retryDeferred();
    this.broker.flush();
    if (this.#updateCondition()) {
      for (const peer of this.#peers.all) if (peer.isOpen) peer.sendHeartbeat();
    }
    this.#peers.flush();
    this.#coordinator.flush();
  }

  /** One that uses up the turn goes to the back, so those that got none of it are first in the next. */
  #resumePrimaries(): void {
    const stalled = this.#stalled;
    const execution = this.#execution;
    let spender: Primary | null = null;
    execution.turnCost = 0;
    for (const primary of stalled) {
      if (primary.resume()) stalled.delete(primary);
      if (execution.isTurnSpent) spender ??= primary;
    }
    if (spender !== null && stalled.delete(spender)) stalled.add(spender);
  }

  registration(): Registration {
    this.#sizes.reset();
    const { diskId, claims = null } = this.#persistence ?? {};
    const { release } = this.#context.env;
    const identity = { ...this.options.identity, incarnation: this.#incarnation, diskId, release };
    return { identity, id: this.id, map: this.map ?? this.#foundMap, claims };
  }

  report(): Report {
    const { epoch, memory, counts, pressure, latency, wallMs } = this.#context;
    return {
      epoch,
      wallMs,
      reachesAll: this.#peers.reachesAll(),
      slowPeers: this.#peers.slow(),
      ...this.#progress(),
      ...this.#senders.report(),
      usage: this.#usage.take(this.#context, this.#holdings),
      sizes: this.#sizes.takeChanges(this.#holdings.primaries),
      memoryBytes: memory.usedBytes,
      full: pressure !== Pressure.None,
      ...this.#gauge.report(),
      repairBytes: counts.repairBytes,
      operations: counts.reads + counts.writes,
      latency: latency.counts,
      traffic: this.traffic.report(),
      diskFault: this.#diskFault(),
      cramped: this.#spools?.loads.declined() ?? [],
    };
  }

  suspects(): number[] {
    return this.#peers.suspects();
  }

  setNeighbours(ids: number[]): void {
    this.#peers.neighbours = new Set(ids);
  }

  offerMap(map: ClusterMap): void {
    const known = this.map;
    if (known !== null && (map.clusterId !== known.clusterId || map.epoch <= known.epoch)) return;
    if (levelOf(map) < levelOf(known)) return;
    const self = map.nodes.find((node) => node.incarnation === this.#incarnation);
    if (self === undefined || self.state === "gone" || (known !== null && self.id !== this.id)) {
      if (known !== null) this.startAfresh("the cluster has given this node up");
      return;
    }
    const before = known === null ? "up" : findNode(known, self.id)?.state;
    if (self.state !== before) {
      const what = self.state === "up" ? "is back in the cluster" : "is suspected by the cluster";
      this.#context.env.log("warn", `this node ${what} (map ${map.epoch})`);
    }
    this.#context.id = self.id;
    if (known === null) this.emptyKeyspace = emptyKeyspaceOn(self.id);
    this.#install(map);
  }

  startAfresh(reason: string): void {
    this.#context.env.log("warn", `${reason}; joining again with nothing`);
    this.#context.id = 0;
    this.#incarnation = this.#newIncarnation();
    this.#persistence?.forgetClaims();
    this.#install(null);
    this.#coordinator.reconnect();
  }

  verify({ keyspaces, repair }: VerifyOrder, answer: (result: VerifyResult) => void): void {
    const groups = this.#holdings.groups.filter(({ keyspace, group }) =>
      keyspaces.includes(keyspace.id) && checkersOf(keyspace, group).includes(this.id)
    );
    // Two at once could each apply the same patch, and so undo it.
    if (this.#repairs.verification !== null || groups.length === 0) {
      return answer({ chunks: 0, mismatchCount: 0, mismatches: [], skippedGroups: groups.length });
    }
    this.#repairs.verification = new VerifyJob(groups, {
      repair,
      addressOf: (id) => this.#peers.get(id)?.address ?? this.options.identity.address,
      done: (result) => {
        this.#repairs.verification = null;
        answer(result);
      },
    });
  }

  /** The coordinator reserves room as if the node held nothing but its roles. */
  readonly #needsRoom = () =>
    this.#gauge.isOverbooked || (this.#spools?.loads.declined().length ?? 0) > 0;

  #diskFault(): string | null {
    return this.#persistence?.fault ?? this.#spools?.fault ?? null;
  }

  /** Brings what heartbeats carry up to date, and says whether any of it has changed. */
  #updateCondition(): boolean {
    const context = this.#context;
    const { diskState, releasedEpoch } = context;
    if (this.#diskFault() !== null) context.diskState = DiskState.Failed;
    else context.diskState = this.#spools?.isBehind ? DiskState.Behind : DiskState.Fine;
    if (this.#cacheHolders.hasParted) context.releasedEpoch = context.epoch;
    return this.#gauge.measure() || context.diskState !== diskState ||
      context.releasedEpoch !== releasedEpoch;
  }

  #install(offered: ClusterMap | null): void {
    const context = this.#context;
    const map = this.map = this.#maps.adopt(offered);
    this.publicMap = map && publicMapOf(map);
    this.#foundMap = null;
    context.epoch = map?.epoch ?? 0;
    if (map !== null) this.#persistence?.recordMap(map);
    // The links announce the epoch before any role writes to them. Nothing is flushed in between.
    this.#peers.install(map);
    this.broker.install(map);
    const served = withKeyspace(map, this.emptyKeyspace);
    this.#holdings.install(served, (map && findNode(map, context.id)) ?? null);
    this.#gauge.install(served, this.#holdings.groups);
    this.#census.install(map);
    this.traffic.install(this.publicMap);
    this.#senders.install(map, this.#holdings.primaries);
    this.#repairs.reshapes = this.#senders.all;
    this.#router.install(served);
    this.waits.install(this.#holdings.primaries);
    this.#router.resume();
    for (const primary of this.#holdings.primaries) primary.stream.advanceCommit();
    for (const peer of this.#peers.all) peer.releaseHeld();
    this.#coordinator.hasNews();
  }

  #peerFrame(peer: Peer, opcode: number, body: Reader): void {
    if (opcode === Link.Map) this.offerMap(readChecked(body, MAP));
    else if (opcode === Link.Wake || opcode === Link.Leave) this.waits.frame(peer, opcode, body);
    else if (opcode === Link.SendMap) this.#maps.answer(body, peer.out);
    else if (opcode === Link.CountKeys) this.#census.answer(peer);
    else if (opcode === Link.KeyCounts) this.#census.answered(peer, body);
    else if (opcode >= Link.Message && opcode <= Link.Delivered) {
      this.broker.frame(peer, opcode, body);
    } else if (opcode === Link.ScriptQuestion || opcode === Link.ScriptAnswer) {
      this.scripts.frame(peer, opcode, body);
    } else if (opcode === Link.MapChange) {
      const map = this.#maps.readChange(body);
      if (map !== null) this.offerMap(map);
    } else this.#inbox.frame(peer, opcode, body);
  }

  #progress(): Pick<Report, "copied" | "decoded" | "postponed"> {
    const { postponed } = this.#repairs.tools.turns;
    return { copied: this.#repairs.copied(), decoded: this.#repairs.decoded(), postponed };
  }

  #newIncarnation(): string {
    return this.#context.randomBits(52).toString(36);
  }
}
