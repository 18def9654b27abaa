/** Follows a Redis until it is told to finish, and takes a new snapshot whenever the stream does not lead on. */
import { WeftError } from "../../client/mod.ts";
import type { RedisOptions } from "../redis/session.ts";
import { CannotFollow, StartAgain } from "./faults.ts";
import type { ReplicationLink } from "./link.ts";
import { keyCountOf, Master, type MasterInfo } from "./master.ts";
import { FullResync } from "./receiver.ts";
import { RedisReplica } from "./replica.ts";
import { confirmCopy, type FollowVerdict } from "./switchover.ts";
import { FollowTarget, type TargetOptions } from "./target.ts";
import type { Topology } from "../redis/topology.ts";
import { pause } from "./wakeup.ts";

const RETRY_MS = 250;
const RETRY_MS_MAX = 8000;
/** Each snapshot costs Redis a fork, so it is not asked for one after another without end. */
const FAILED_SNAPSHOTS_MAX = 5;
const CHECK_MS = 5;

export interface FollowStatus {
  /** It is `waiting` until every master has begun a snapshot. */
  phase: "waiting" | "snapshot" | "stream";
  snapshotKeyCount: number;
  /** The age of the oldest write that Weft may lack. Infinity if that is older than the snapshot. */
  lagMs: number;
  lagBytes: number;
  /** Weft has every write, and for so long there has been none but deletes. */
  quietMs: number;
  brokenLinkCount: number;
  staleKeyCount: number;
  lossCount: number;
}

export class RedisFollower {
  readonly #source: RedisOptions;
  readonly #target: FollowTarget;
  readonly #note: (message: string) => void;
  #replica: RedisReplica;
  /** Where else a cluster can be asked for its masters. */
  #topology: Topology | null = null;
  /** The masters whose keys Weft holds: how many each had, by replication id. */
  #histories = new Map<string, number>();
  #finishAtMs: number | null = null;

  constructor(source: RedisOptions, target: TargetOptions, note: (message: string) => void) {
    this.#source = source;
    this.#note = note;
    this.#target = new FollowTarget(target, note);
    this.#replica = new RedisReplica(this.#target, note);
  }

  get status(): FollowStatus {
    const { feeds, hasSnapshots, asOfMs, stale, losses, signal } = this.#replica;
    const sum = (counts: number[]) => counts.reduce((sum, count) => sum + count, 0);
    const isWaiting = feeds.length === 0 || signal.aborted;
    return {
      phase: isWaiting ? "waiting" : hasSnapshots ? "stream" : "snapshot",
      snapshotKeyCount: sum(feeds.map((feed) => feed.snapshotKeyCount)),
      lagMs: performance.now() - asOfMs,
      lagBytes: sum(feeds.map((feed) => feed.lagBytes)),
      quietMs: Math.max(0, asOfMs - Math.max(...feeds.map((feed) => feed.wroteAtMs)) || 0),
      brokenLinkCount: feeds.filter(({ receiver }) => receiver.link === null).length,
      staleKeyCount: stale.size,
      lossCount: losses.count,
    };
  }

  /** Makes `run` end, once Weft has all that Redis has taken so far. */
  finish(): void {
    this.#finishAtMs ??= performance.now();
    this.#replica.isHurried = true;
    if (!this.#replica.hasSnapshots) this.abandon();
  }

  /** Makes `run` end as soon as it can. */
  abandon(): void {
    this.#finishAtMs ??= performance.now();
    this.#replica.fail(new StartAgain("it was interrupted"));
  }

  async run(): Promise<FollowVerdict> {
    try {
      return await this.#follow();
    } finally {
      await this.#replica.stop();
      await this.#target.close();
    }
  }

  async #follow(): Promise<FollowVerdict> {
    let link: ReplicationLink | null = null;
    for (let failures = 0, failedSnapshots = 0, isFirst = true;; isFirst = false) {
      const replica = this.#replica;
      try {
        await pause(Math.min(RETRY_MS * (2 ** failures - 1), RETRY_MS_MAX), replica.signal);
        await this.#start(replica, link);
        while (this.#finishAtMs === null) await pause(CHECK_MS, replica.signal);
        return await confirmCopy(replica, this.#finishAtMs);
      } catch (error) {
        link?.close("it was not needed");
        link = error instanceof FullResync ? error.link : null;
        const { message } = (replica.fault ?? error) as Error;
        const hasBegun = replica.feeds.length > 0;
        if (this.#finishAtMs !== null) {
          link?.close("following has stopped");
          return { fault: `the copy may be incomplete: ${message}`, ...summaryOf(replica) };
        }
        const mayPass = error instanceof StartAgain || this.#target.mayRecoverFrom(error) ||
          !hasBegun && !(error instanceof WeftError);
        if (error instanceof CannotFollow || !mayPass || isFirst && !hasBegun) throw error;
        failures = replica.hasSnapshots ? 0 : failures + 1;
        if (hasBegun) failedSnapshots = replica.hasSnapshots ? 0 : failedSnapshots + 1;
        if (failedSnapshots === FAILED_SNAPSHOTS_MAX) {
          throw new CannotFollow(`${failedSnapshots} snapshots in a row have failed: ${message}`);
        }
        this.#note(
          `${message}; ${hasBegun ? "starting again from a new snapshot" : "trying again"}`,
        );
        if (replica.hasSnapshots) {
          this.#histories = new Map(
            replica.feeds.map((feed) => [feed.receiver.position.id, feed.masterKeyCount]),
          );
        }
        this.#replica = new RedisReplica(this.#target, this.#note);
        await replica.stop();
      }
    }
  }

  /** Nothing in Weft changes before every master has agreed. `begun` is a link that has a snapshot coming. */
  async #start(replica: RedisReplica, begun: ReplicationLink | null): Promise<void> {
    const masters = await untilAborted(this.#findMasters(), replica.signal);
    const links: [Master, ReplicationLink][] = [];
    try {
      const infos = await untilAborted(Promise.all(masters.map(infoOf)), replica.signal);
      this.#requireSurvivors(infos);
      const databases = infos.flatMap(({ keyCounts }) => [...keyCounts.keys()]);
      await this.#target.check(databases);
      await Promise.all(masters.map(async (master) => {
        const link = master.address === begun?.address
          ? begun
          : await naming(master, master.attach(null, replica.signal));
        links.push([master, link]);
      }));
      if (!links.some(([, link]) => link === begun)) begun?.close("it was not needed");
      replica.signal.throwIfAborted();
    } catch (error) {
      replica.fail(error);
      for (const [, link] of links) link.close("following has stopped");
      for (const master of masters) master.close();
      throw error;
    }
    this.#target.startAfresh();
    replica.start(links, this.#topology);
  }

  async #findMasters(): Promise<Master[]> {
    const named = new Master(this.#source);
    let fault: unknown;
    for (const asked of [named, ...this.#topology?.nodes.map((node) => named.peer(node)) ?? []]) {
      try {
        if (!(await infoOf(asked)).isCluster) return [new Master(this.#source)];
        this.#topology = await naming(asked, asked.topology());
        return this.#topology.masters.map((node) => named.peer(node));
      } catch (error) {
        fault ??= error;
      } finally {
        asked.close();
      }
    }
    throw fault;
  }

  /**
   * A Redis without persistence comes back empty from a crash, and its replicas would follow suit. The
   * application may have written to it since, so a master that has lost over half of its keys counts too.
   */
  #requireSurvivors(infos: MasterInfo[]): void {
    const lost = new Map(this.#histories);
    const strangers = infos.filter(({ position, earlierId }) =>
      !lost.delete(position.id) && !lost.delete(earlierId)
    );
    if (lost.size === 0 || strangers.length === 0) return;
    const had = [...lost.values()].reduce((sum, count) => sum + count);
    const has = keyCountOf(strangers);
    if (keyCountOf(infos) > 0 && 2 * has >= had) return;
    throw new CannotFollow(
      `Redis has come back ${has === 0 ? "empty" : `with ${has} of its ${had} keys`}, so Weft ` +
        "keeps what it had copied; to give that up, follow again with --replace",
    );
  }
}

function summaryOf({ losses, target }: RedisReplica): Omit<FollowVerdict, "fault"> {
  return { losses: losses.describe(), keyspaces: target.names, keyCount: null };
}

function infoOf(master: Master): Promise<MasterInfo> {
  return naming(master, master.info());
}

function naming<T>({ address }: Master, answer: Promise<T>): Promise<T> {
  return answer.catch((error: Error) => {
    const Fault = error instanceof CannotFollow ? CannotFollow : Error;
    throw new Fault(`cannot follow Redis at ${address}: ${error.message}`);
  });
}

function untilAborted<T>(task: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.addEventListener("abort", () => reject(signal.reason), { once: true });
    task.then(resolve, reject);
  });
}
