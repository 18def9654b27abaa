/**
 * The coordinator: whenever something has happened, it drafts the next map from the last one, saves
 * it, and only then publishes it. The map is all of its lasting state.
 */
import {
  type AdminReply,
  type AdminRequest,
  clusterFault,
  type ClusterStatus,
  type VerifyResult,
} from "../../protocol/admin.ts";
import {
  HEARTBEAT_MS,
  type Redirect,
  type Report,
  STALL_MS,
  type Welcome,
} from "../../protocol/control.ts";
import type { CoordinatorRelease } from "../../protocol/release.ts";
import {
  type Environment,
  type Machine,
  type Socket,
  type SocketHandler,
  TICK_MS,
} from "../base/environment.ts";
import { copyJson, isSameJson } from "../base/json.ts";
import { type ClusterMap, type DiskClaims, findNode } from "../placement/map.ts";
import { shareUnchanged } from "../placement/map_change.ts";
import { eligibleNodes, unsettledGroups } from "../placement/seats.ts";
import { describeCluster } from "../status/cluster.ts";
import { type AdminCallback, AdminQueue } from "./admin_queue.ts";
import { attempt, carryOut, leavingNodes } from "./commands.ts";
import { Draft } from "./drafting/draft.ts";
import { failOver, RETURN_GRACE_MS } from "./drafting/failover.ts";
import { acceptProgress } from "./drafting/finished_work.ts";
import { createKeyspace, DEFAULT_KEYSPACE } from "./drafting/keyspaces.ts";
import { REVIVAL_GRACE_MS, revive } from "./drafting/revival.ts";
import { retarget } from "./drafting/targets.ts";
import { MapPace } from "./map_pace.ts";
import type { Leadership, MapStore } from "./map_store.ts";
import { RepairProgress } from "./moving/progress.ts";
import { Rebalancer } from "./moving/rebalancer.ts";
import { Discovery } from "./nodes/discovery.ts";
import { FullStop } from "./nodes/full_stop.ts";
import { isEmpty, Membership } from "./nodes/membership.ts";
import { NodeLinks, type NodeLinksOwner } from "./nodes/node_links.ts";
import { Probes } from "./nodes/probes.ts";
import type { NodeSession } from "./nodes/sessions.ts";
import { SlowNodes } from "./nodes/slow_nodes.ts";
import { ReshapeProgress } from "./reshaping/progress.ts";
import { Reshaper, urgencyOf } from "./reshaping/reshaper.ts";
import { Standbys } from "./standbys.ts";

/** `status` takes a node to be alive for this long after its last report. */
const ALIVE_MS = 5 * HEARTBEAT_MS;
/** `status` calls the store stuck once a map has been with it for this long. */
const STUCK_SAVE_MS = 2000;
/** While memory is short, changes in size are acted on within this time. */
const RESIZE_MS = 1000;

export interface CoordinatorOptions {
  address: string;
  /** It shares a process with a node. */
  embedded: boolean;
  defaultPartitions?: number;
}

export class Coordinator implements Machine, Leadership, NodeLinksOwner {
  map: ClusterMap | null = null;
  readonly #env: Environment;
  readonly #options: CoordinatorOptions;
  readonly #store: MapStore;
  readonly #links: NodeLinks;
  readonly #probes: Probes;
  readonly #membership: Membership;
  readonly #slowNodes: SlowNodes;
  readonly #discovery: Discovery;
  readonly #adminQueue: AdminQueue;
  readonly #standbys: Standbys;
  readonly #progress = new RepairProgress();
  readonly #reshapeProgress = new ReshapeProgress();
  readonly #pace = new MapPace();
  readonly #fullStop = new FullStop();
  readonly #reshaper = new Reshaper();
  #rebalancer = new Rebalancer();
  #role: "starting" | "leading" | "standby" = "starting";
  #leader: string | null = null;
  #coordinators: string[] = [];
  #isDirty = false;
  /** There is something to draft for, but it can wait for the end of a pause. */
  #hasProgress = false;
  /** Until a pause has followed the failover, moves leave the processors to it. */
  #isFailingOver = false;
  /** The draft with the store. Its answer is ignored if it is no longer this one. */
  #saving: Draft | null = null;
  #savingSinceMs = 0;
  #tickedAtMs: number;
  /** When to draft again for what has been put off, for nodes that have not returned. */
  #redraftDueMs = Infinity;
  /** The last map that raised doubt. A node that has reported it was alive after the cause. */
  #doubtEpoch = 0;

  constructor(env: Environment, options: CoordinatorOptions, store: MapStore) {
    this.#env = env;
    this.#options = options;
    this.#store = store;
    this.#probes = new Probes(env);
    this.#links = new NodeLinks(env, this);
    this.#membership = new Membership(
      this.#links.sessions,
      this.#probes,
      () => this.coordinatorReleases(),
    );
    this.#slowNodes = new SlowNodes(this.#links.sessions);
    this.#discovery = new Discovery(env, this.#links.sessions);
    this.#adminQueue = new AdminQueue(env, this.#links.sessions);
    this.#standbys = new Standbys(env);
    this.#tickedAtMs = env.nowMs();
  }

  lead(stored: ClusterMap | null, coordinators: string[]): void {
    this.#links.disconnectAll();
    this.#discovery.saved();
    this.#membership.watchingSinceMs = this.#env.nowMs();
    this.#role = "leading";
    this.#saving = null;
    this.#rebalancer = new Rebalancer();
    this.map = stored;
    this.#doubtEpoch = stored?.epoch ?? 0;
    this.setCoordinators(coordinators);
  }

  standBy(leader: string | null): void {
    this.#links.disconnectAll();
    this.#standbys.watch([]);
    this.#role = "standby";
    this.#leader = leader;
    this.#saving = this.map = null;
  }

  setCoordinators(coordinators: string[]): void {
    this.#coordinators = [...new Set([this.#options.address, ...[...coordinators].sort()])];
    this.#standbys.watch(this.#coordinators.slice(1));
    this.#wake();
  }

  accept(socket: Socket): SocketHandler {
    return this.#links.accept(socket);
  }

  greeting(): Welcome | Redirect {
    if (this.#role !== "leading") {
      return { coordinators: this.#leader === null ? [] : [this.#leader] };
    }
    const { clusterId = null, epoch = 0, level } = this.map ?? {};
    return { clusterId, epoch, level, yielded: this.#discovery.yielded };
  }

  coordinatorReleases(): CoordinatorRelease[] {
    return [{ address: this.#options.address, release: this.#env.release }, ...this.#standbys.all];
  }

  consider(map: ClusterMap): string | null {
    const verdict = this.#discovery.weigh(this.map, map);
    if (verdict !== true) return verdict === false ? null : verdict;
    if (this.map !== null && this.map.clusterId !== map.clusterId) {
      this.#links.disconnectAll();
      this.#rebalancer = new Rebalancer();
    }
    this.#env.log("info", `relearnt map ${map.epoch} of cluster ${map.clusterId} from a node`);
    this.#membership.watchingSinceMs = this.#env.nowMs();
    this.map = map;
    this.#wake();
    return null;
  }

  reported({ identity }: NodeSession, report: Report, before: Report | null): void {
    if ((before?.epoch ?? 0) < this.#doubtEpoch && report.epoch >= this.#doubtEpoch) this.#wake();
    const due = this.#rebalancer.take(identity, report, before);
    if (due === "now" || report.copied.length + report.decoded.length > 0) this.#wakeAfterPause();
    else if (due === "soon") this.#redraftBy(this.#env.nowMs() + RESIZE_MS);
    const urgency = this.map === null ? "never" : urgencyOf(this.map, report, before);
    if (urgency === "now") this.#wake();
    else if (urgency === "soon") this.#wakeAfterPause();
  }

  verified(session: NodeSession, result: VerifyResult): void {
    this.#adminQueue.verified(session, result);
  }

  admin(request: AdminRequest, answer: AdminCallback): void {
    if (this.#role === "standby") {
      const leader = this.#leader === null ? "none leads yet" : `ask the leader at ${this.#leader}`;
      return answer(
        clusterFault("not-applied", `this coordinator stands by; ${leader}, or any node`),
      );
    }
    if (this.map !== null && request.command === "status") {
      return answer({ ok: true, result: this.#status(this.map) });
    }
    if (request.command === "newest-epoch") return answer(this.#newestEpoch());
    if (request.command === "drain" && this.#awaited().includes(request.address)) {
      this.#discovery.writeOff(request.address);
    }
    this.#adminQueue.queue(request, answer);
    this.#wake();
  }

  tick(): void {
    const nowMs = this.#env.nowMs();
    const gapMs = nowMs - this.#tickedAtMs;
    const stalledMs = gapMs > STALL_MS ? gapMs - TICK_MS : 0;
    this.#tickedAtMs = nowMs;
    this.#membership.watchingSinceMs = Math.min(
      nowMs,
      this.#membership.watchingSinceMs + stalledMs,
    );
    this.#links.tick(stalledMs);
    this.#probes.tick();
    this.#standbys.tick();
    if (this.#role === "leading") {
      this.map ??= this.#discovery.found(this.#membership.watchingSinceMs);
    }
    if (this.map !== null && !isEmpty(this.#membership.judge(this.map, nowMs))) {
      this.#isDirty = true;
    }
    if (this.map !== null && this.#slowNodes.observe(this.map, nowMs)) this.#isDirty = true;
    if (nowMs >= this.#redraftDueMs) this.#isDirty = true;
    this.#adminQueue.expire(() => this.#waitingFor() ?? "the coordinator's store does not answer");
    const reports = [...this.#links.sessions.values()].flatMap(({ report }) => report ?? []);
    this.#progress.setBytes(reports.reduce((sum, { repairBytes }) => sum + repairBytes, 0), nowMs);
    this.#env.requestFlush();
  }

  flush(): void {
    const { map } = this;
    const nowMs = this.#env.nowMs();
    this.#pace.observe(() => this.#oldestEpoch(nowMs), nowMs);
    const isDue = this.#isDirty || (this.#hasProgress && !this.#pace.isPaused(nowMs));
    if (map !== null && isDue && this.#saving === null && this.#awaited().length === 0) {
      this.#isDirty = this.#hasProgress = false;
      this.#redraft(map);
    }
    this.#adminQueue.flush();
    this.#links.flush();
  }

  #redraft(map: ClusterMap): void {
    const nowMs = this.#env.nowMs();
    const epoch = map.epoch + this.#discovery.epochStep;
    const draft = new Draft(this.#env, {
      ...copyJson(map),
      epoch,
      coordinators: this.#coordinators,
    });
    // Progress first: a copy that was complete before its source died still counts.
    for (const { id } of map.nodes) {
      const report = this.#sessionOf(id)?.report;
      if (report) acceptProgress(draft, id, report);
    }
    const verdicts = this.#membership.judge(map, nowMs);
    this.#membership.enact(draft, verdicts, nowMs);
    this.#slowNodes.enact(draft, nowMs);
    if (verdicts.down.length > 0) this.#pace.nodeFailed(map, nowMs);
    this.#isFailingOver = verdicts.down.length > 0 ||
      (this.#isFailingOver && this.#pace.isPaused(nowMs));
    if (draft.map.keyspaces.length === 0 && eligibleNodes(draft.map).length > 0) {
      const partitions = this.#options.defaultPartitions;
      createKeyspace(draft, DEFAULT_KEYSPACE, { tier: "replicate", partitions });
    }
    const { isOutOfRoom, sizes } = this.#rebalancer;
    const reportOf = (id: number) => this.#sessionOf(id)?.report ?? null;
    const circumstances = {
      isOutOfRoom,
      sizes,
      reportOf,
      coordinators: this.coordinatorReleases(),
    };
    const replies = this.#adminQueue.takeQueued().flatMap(({ request, answer }) => {
      if (request.command === "drain") {
        this.#fullStop.observe(draft.map, leavingNodes(draft.map, request), nowMs);
      }
      if (request.command === "status") answer({ ok: true, result: this.#status(map) });
      else if (request.command === "verify") this.#adminQueue.verify(map, request, answer);
      else return { answer, reply: attempt(() => carryOut(draft, request, circumstances)) };
      return [];
    });
    retarget(draft, map);
    this.#redraftDueMs = Infinity;
    const graceEndsMs = this.#membership.admittedAtMs + REVIVAL_GRACE_MS;
    if (revive(draft, (id) => this.#claimsOf(draft, id), nowMs < graceEndsMs)) {
      this.#redraftBy(graceEndsMs);
    }
    if (draft.raisesDoubt) this.#doubtEpoch = epoch;
    const isSure = (id: number) => (this.#sessionOf(id)?.report?.epoch ?? 0) >= this.#doubtEpoch;
    const returnsEndMs = this.#membership.returnedAtMs + RETURN_GRACE_MS;
    const { movesWaitUntilMs, failoverWaitsUntilMs } = this.#fullStop;
    const isStopping = nowMs < movesWaitUntilMs;
    if (isStopping) this.#redraftBy(movesWaitUntilMs);
    if (nowMs >= failoverWaitsUntilMs && failOver(draft, isSure, nowMs < returnsEndMs)) {
      this.#redraftBy(returnsEndMs);
    }
    const isSlow = (id: number) => this.#slowNodes.isSlow(id);
    const loadsEndMs = this.#pace.loadsAwaitedUntilMs(draft.map);
    if (nowMs < loadsEndMs) this.#redraftBy(loadsEndMs);
    const mayMove = !isStopping && !this.#isFailingOver && nowMs >= loadsEndMs;
    // Requests wait for the map that follows a seal.
    const isSealed = map.keyspaces.some(({ reshape }) => reshape?.batch?.seal !== undefined);
    this.#rebalancer.revise(draft, { isSlow, isSure, reportOf }, mayMove && !isSealed);
    this.#redraftBy(this.#reshaper.advance(draft, { nowMs, isSure, mayMove, sizes, reportOf }));
    if (this.#isFailingOver) this.#wakeAfterPause();
    this.#membership.sweep(draft);

    const next = shareUnchanged(map, draft.map);
    this.#pace.drafted(nowMs, this.#env.nowMs());
    // Only reports of its epoch settle the doubt that a draft has raised, even if it was undone at once.
    const isNew = map.epoch === 0 || this.#discovery.isRelearning || draft.raisesDoubt;
    if (!isNew && isSameJson({ ...next, epoch: map.epoch }, map)) {
      return this.#adminQueue.answerOnceSpread(replies, map.epoch);
    }
    this.#saving = draft;
    this.#savingSinceMs = nowMs;
    this.#adminQueue.awaitSave(replies);
    this.#store.save(next, (saved) => {
      // After a failure nothing is drafted until the store has reloaded.
      if (!saved || this.#saving !== draft) {
        return this.#adminQueue.saveFailed(replies, "the map could not be saved");
      }
      this.#adminQueue.saved(replies, epoch);
      this.#saving = null;
      // A node has brought a newer map meanwhile, which the next draft builds on instead.
      if (this.map !== map) return this.#wake();
      this.#publish(next);
      for (const { level, message } of draft.notes) this.#env.log(level, message);
    });
  }

  #publish(map: ClusterMap): void {
    const nowMs = this.#env.nowMs();
    this.map = map;
    this.#pace.published(map, nowMs);
    this.#reshapeProgress.published(map, nowMs);
    this.#wakeAfterPause();
    this.#discovery.saved();
    this.#progress.setGroupsLeft(unsettledGroups(map), nowMs);
  }

  /** Of those that live members have reported. */
  #oldestEpoch(nowMs: number): number {
    let epoch = Infinity;
    for (const { incarnation, state } of this.map?.nodes ?? []) {
      const session = this.#links.sessions.get(incarnation);
      if (state !== "up" || session === undefined || session.isSilent(nowMs)) continue;
      epoch = Math.min(epoch, session.report?.epoch ?? 0);
    }
    return epoch;
  }

  #newestEpoch(): AdminReply {
    const waiting = this.#waitingFor();
    if (this.map !== null && waiting === null) {
      return { ok: true, result: { epoch: this.map.epoch } };
    }
    return clusterFault("not-applied", waiting ?? "the coordinator has no map yet");
  }

  #status(map: ClusterMap): ClusterStatus {
    const nowMs = this.#env.nowMs();
    const { address, embedded } = this.#options;
    const reportOf = (id: number) => this.#sessionOf(id)?.report ?? null;
    const { sizes, shortage } = this.#rebalancer;
    this.#progress.setGroupsLeft(unsettledGroups(map), nowMs);
    return describeCluster(map, {
      wallMs: this.#env.wallMs(),
      isAlive: (id) => {
        const session = this.#sessionOf(id);
        return !!session?.channel && session.report !== null &&
          nowMs - session.heardAtMs < ALIVE_MS;
      },
      coordinator: {
        address,
        releases: this.coordinatorReleases(),
        embedded,
        awaited: this.#awaited(),
        isStoreStuck: this.#saving !== null && nowMs - this.#savingSinceMs > STUCK_SAVE_MS,
        repair: this.#progress.describe(nowMs, shortage),
        shortage,
        reportOf,
        codedBytesOf: (keyspace) => sizes.codedBytesOf(keyspace, reportOf),
        outlookOf: (goal) => this.#reshapeProgress.outlookOf(map, goal, { sizes, reportOf }, nowMs),
        clockOffsetMsOf: (id) => this.#sessionOf(id)?.clockOffsetMs ?? null,
      },
    });
  }

  #awaited(): string[] {
    return this.map === null ? [] : this.#discovery.awaited(this.map).map(({ address }) => address);
  }

  #waitingFor(): string | null {
    const awaited = this.#awaited();
    if (awaited.length === 0) return null;
    return `the coordinator is relearning the map and waits for ${awaited.join(", ")}; ` +
      "restart each, or write it off with `weft drain ADDRESS`";
  }

  #sessionOf(id: number): NodeSession | undefined {
    return this.#links.sessions.get((this.map && findNode(this.map, id))?.incarnation ?? "");
  }

  #claimsOf(draft: Draft, id: number): DiskClaims | null {
    return this.#links.sessions.get(draft.node(id)?.incarnation ?? "")?.claims ?? null;
  }

  #wakeAfterPause(): void {
    this.#hasProgress = true;
    this.#env.requestFlush();
  }

  #redraftBy(dueMs: number): void {
    this.#redraftDueMs = Math.min(this.#redraftDueMs, dueMs);
  }

  #wake(): void {
    this.#isDirty = true;
    this.#env.requestFlush();
  }
}
