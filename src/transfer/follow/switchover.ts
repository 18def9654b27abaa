/** The end of following: it waits for the last writes, and decides whether the application may switch. */
import { StartAgain } from "./faults.ts";
import { keyCountOf } from "./master.ts";
import type { RedisReplica } from "./replica.ts";
import { pause } from "./wakeup.ts";

const CHECK_MS = 2;
/** For so long Redis is watched for writers that have not stopped. */
const WATCH_MS = 100;
/** It gives up once it has come no closer for so long, which is more than one write may take. */
const STALL_MS = 45_000;
const UNLINKED_STALL_MS = 3000;

export interface FollowVerdict {
  /** Why it is wrong to switch, apart from the losses. */
  fault: string | null;
  losses: string[];
  keyspaces: string[];
  /** Null if they were not counted. */
  keyCount: number | null;
}

/** Stops the replica. `sinceMs` is when the user said that the writers had stopped. */
export async function confirmCopy(replica: RedisReplica, sinceMs: number): Promise<FollowVerdict> {
  const { feeds, target, losses } = replica;
  const firstOffsets = await catchUp(replica, sinceMs);
  const isWritten = feeds.some((feed) => feed.lastWriteOffset > (firstOffsets.get(feed) ?? 0));
  const masters = feeds.map(({ master }) => master.again());
  await replica.stop();
  target.checkHolds();
  const verdict = {
    fault: null,
    losses: losses.describe(),
    keyspaces: target.names,
    keyCount: null,
  };
  if (isWritten) {
    const fault = "Redis is still taking writes, which Weft will lack; " +
      "follow again with --replace, and stop the writers first";
    return { ...verdict, fault };
  }
  if (losses.count > 0) return verdict;
  const [keyCount, , ...infos] = await Promise.all([
    target.countKeys(),
    target.checkHistories(),
    ...masters.map((master) => master.info().finally(() => master.close())),
  ]);
  const expected = keyCountOf(infos, target.follows);
  // Redis may have expired keys since.
  const isExact = infos.every(({ position }, at) => position.offset === feeds[at].offset);
  if (isExact ? keyCount === expected : keyCount >= expected) return { ...verdict, keyCount };
  const fault = `Redis has ${expected} keys and Weft has ${keyCount}; ` +
    "another client has written to one of them, or Weft has evicted or lost keys";
  return { ...verdict, fault, keyCount };
}

/** Returns each master's offset as it was first read after `sinceMs`. */
async function catchUp(replica: RedisReplica, sinceMs: number): Promise<Map<object, number>> {
  const firstOffsets = new Map<object, number>();
  let progress = "";
  let progressAtMs = performance.now();
  for (;; await pause(CHECK_MS, replica.signal)) {
    for (const feed of replica.feeds) {
      const isFirst = feed.info !== null && feed.probedAtMs >= sinceMs && !firstOffsets.has(feed);
      if (isFirst) firstOffsets.set(feed, feed.info!.position.offset);
    }
    const endMs = sinceMs + WATCH_MS;
    if (replica.asOfMs >= endMs && replica.hasSurveyedSince(sinceMs)) return firstOffsets;
    const behind = replica.feeds.filter(({ lag }) => lag.asOfMs < endMs);
    const latest = `${behind.map(({ offset }) => offset)} ${replica.asOfMs}`;
    if (latest !== progress) [progress, progressAtMs] = [latest, performance.now()];
    const unlinked = behind.find(({ receiver }) => receiver.link === null);
    if (performance.now() - progressAtMs < (unlinked ? UNLINKED_STALL_MS : STALL_MS)) continue;
    throw new StartAgain(
      unlinked
        ? `${unlinked.master.address} cannot be reached, and may have taken later writes`
        : `Redis or Weft has not confirmed the last writes in ${STALL_MS / 1000} s`,
    );
  }
}
