/** One copy of a Redis or a Redis Cluster, from its snapshots on, for as long as the streams lead on. */
import { setMaxListeners } from "node:events";
import { Throttle } from "../weft/throttle.ts";
import { WINDOW_WRITES } from "./applier.ts";
import { Copier } from "./copier.ts";
import { CannotFollow } from "./faults.ts";
import { Feed, type FeedContext } from "./feed.ts";
import type { ReplicationLink } from "./link.ts";
import { Losses } from "./losses.ts";
import type { Master } from "./master.ts";
import { Shards } from "./shards.ts";
import { StaleKeys } from "./stale_keys.ts";
import type { FollowTarget } from "./target.ts";
import type { RedisNode, Topology } from "../redis/topology.ts";
import { pause } from "./wakeup.ts";

const PROBE_MS = 100;
const HURRIED_PROBE_MS = 10;
const TOPOLOGY_MS = 1000;
const STOPPED = new Error("following has stopped");

export class RedisReplica implements FeedContext {
  readonly feeds: Feed[] = [];
  readonly target: FollowTarget;
  readonly window = new Throttle(WINDOW_WRITES);
  readonly stale = new StaleKeys();
  readonly losses: Losses;
  readonly note: (message: string) => void;
  /** Somebody waits for the last writes, so the masters are asked more often. */
  isHurried = false;
  readonly #stopper = new AbortController();
  #shards: Shards<Feed> | null = null;
  /** When the cluster was last asked for its masters. */
  #surveyedAtMs = Infinity;
  /** The ids of new masters that have no feed yet. */
  readonly #joining = new Set<string>();

  constructor(target: FollowTarget, note: (message: string) => void) {
    this.target = target;
    this.note = note;
    this.losses = new Losses(note);
    // A cluster has any number of masters.
    setMaxListeners(0, this.signal);
  }

  /** Its reason is why the copy cannot go on. */
  get signal(): AbortSignal {
    return this.#stopper.signal;
  }

  get hasSnapshots(): boolean {
    return this.feeds.length > 0 && this.feeds.every(({ offset }) => offset >= 0);
  }

  /** Weft has every write that any master took before this moment. */
  get asOfMs(): number {
    if (this.#joining.size > 0 || !this.hasSnapshots) return -Infinity;
    return Math.min(this.stale.soundUntil?.asOfMs ?? Infinity, this.#appliedAsOfMs);
  }

  /** Whether it has asked the cluster for new masters since then. */
  hasSurveyedSince(atMs: number): boolean {
    return this.#surveyedAtMs >= atMs;
  }

  /** `topology` is null for a single Redis. */
  start(links: [Master, ReplicationLink][], topology: Topology | null): void {
    this.feeds.push(...links.map(([master, link]) => new Feed(master, link, this)));
    if (topology !== null) {
      this.#shards = new Shards(topology, this.feeds);
      this.#surveyedAtMs = -Infinity;
    }
    for (const feed of this.feeds) this.#startFeed(feed);
    this.#spawn(new Copier(this).run());
    this.#spawn(this.#tend());
  }

  readonly fail = (error: unknown): void => {
    this.#stopper.abort(error);
    for (const feed of this.feeds) feed.halt();
  };

  /** Why it has failed, if it has. */
  get fault(): unknown {
    return this.signal.reason === STOPPED ? null : this.signal.reason;
  }

  /** Resolves once none of its writes is on its way. */
  async stop(): Promise<void> {
    this.#stopper.abort(STOPPED);
    await Promise.all(this.feeds.map((feed) => feed.stop()));
  }

  isContested(feed: Feed, slot: number | null): boolean {
    if (this.#shards === null) return false;
    return slot === null ? this.feeds.length > 1 : this.#shards.homeOf(slot) !== feed;
  }

  ownerOf(slot: number): Feed | undefined {
    if (this.#shards === null) return this.feeds[0];
    const owner = this.#shards.topology.owners[slot];
    return this.feeds.find(({ master }) => master.nodeId === owner?.id);
  }

  get #appliedAsOfMs(): number {
    return Math.min(...this.feeds.map(({ lag }) => lag.asOfMs));
  }

  #spawn(task: Promise<unknown>): void {
    task.catch(this.fail);
  }

  #startFeed(feed: Feed): void {
    feed.start();
    this.#spawn(this.#watch(feed).catch((error) => feed.signal.aborted || Promise.reject(error)));
  }

  async #tend(): Promise<never> {
    for (;; await pause(PROBE_MS, this.signal)) {
      this.target.checkHolds();
      const offsets = new Map(this.feeds.map((feed) => [feed, feed.offset]));
      this.stale.soundPoint = { asOfMs: this.#appliedAsOfMs, offsets };
      for (const feed of this.feeds) feed.tendLink();
      this.#shards?.moveHomes(this.feeds, performance.now());
    }
  }

  /** Each master has a loop of its own, so that one that hangs delays no other. */
  async #watch(feed: Feed): Promise<never> {
    for (let surveyedAtMs = -Infinity;;) {
      const answers = await feed.probe();
      const isUnsettled = this.isHurried || this.stale.size > 0 || feed.receiver.link === null;
      const nowMs = performance.now();
      if (this.#shards !== null && (isUnsettled || nowMs - surveyedAtMs > TOPOLOGY_MS)) {
        surveyedAtMs = nowMs;
        await this.#survey(feed, answers);
      }
      const hurries = this.isHurried || this.feeds.length > 1 && this.stale.size > 0;
      await pause(hurries ? HURRIED_PROBE_MS : PROBE_MS, feed.signal);
    }
  }

  /** If the master does not answer, one of its replicas may have taken over. */
  async #survey(feed: Feed, answers: boolean): Promise<void> {
    const { master } = feed;
    const shards = this.#shards!;
    const replicas = shards.topology.nodes.filter(({ masterId }) => masterId === master.nodeId);
    for (const asked of answers ? [master] : replicas.map((node) => master.peer(node))) {
      const askedAtMs = performance.now();
      const topology = await asked.topology().catch(() => null);
      if (asked !== master) asked.close();
      feed.signal.throwIfAborted();
      if (topology === null) continue;
      const { added, failedOver, removed } = shards.update(topology, this.feeds);
      for (const [feed, node] of failedOver) feed.moveTo(master.peer(node));
      for (const feed of removed) {
        this.#spawn(this.feeds.splice(this.feeds.indexOf(feed), 1)[0].stop());
      }
      for (const node of added) {
        if (!this.#joining.has(node.id)) this.#spawn(this.#join(master, node));
      }
      if (shards.topology === topology) {
        this.#surveyedAtMs = Math.max(this.#surveyedAtMs, askedAtMs);
      }
    }
  }

  /** None of its slots is its own yet, so the keys of its snapshot are all checked again. */
  async #join(known: Master, node: RedisNode): Promise<void> {
    const master = known.peer(node);
    this.#joining.add(node.id);
    try {
      const link = await master.attach(null, this.signal);
      const feed = new Feed(master, link, this);
      const isFollowed = this.feeds.some(({ master }) => master.nodeId === node.id);
      if (isFollowed || this.signal.aborted) return await feed.stop();
      this.note(`following ${master.address}, a new master`);
      this.feeds.push(feed);
      this.#startFeed(feed);
    } catch (error) {
      master.close();
      const message = `cannot follow the new master ${master.address}: ${(error as Error).message}`;
      if (error instanceof CannotFollow) throw new CannotFollow(message);
      this.signal.throwIfAborted();
      this.note(message);
      await pause(5 * TOPOLOGY_MS, this.signal);
    } finally {
      this.#joining.delete(node.id);
    }
  }
}
