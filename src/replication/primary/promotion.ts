/**
 * Makes a replica the primary. Every term starts this way, whether after a failure, in a hand-over
 * or at a partition's birth.
 *
 * 1. **Fencing.** Any earlier primary needs a lease from this node to answer alone, so wait until
 *    each lease that we granted has run out, or its holder has announced the map that deposes it.
 *    A node that loads from disk backups granted no such lease, so they do the waiting for it.
 * 2. **Levelling.** Attach to every backup, which stops it taking older primaries' updates, and take
 *    the longest tail. All tails are prefixes of one history, and every acknowledged update is in
 *    each of them.
 * 3. **Open.** Send each backup what it lacks. Replies wait for that to commit like any update.
 */
import type { LeaseFence } from "../../link/peers.ts";
import type { DiscardListener } from "../../storage/mod.ts";
import type { Replica } from "../replica.ts";
import type { Stream } from "./stream.ts";

/** Goes as far as it can, and says whether the primary may serve. */
export function advancePromotion(
  stream: Stream,
  replica: Replica,
  fence: LeaseFence,
  onDiscard: DiscardListener,
): boolean {
  if (stream.phase === "fencing" && replica.state === "current" && fence()) {
    replica.source = null;
    stream.beginLevelling();
  }
  if (stream.phase === "levelling" && stream.allAnswered) {
    replica.store.lead(onDiscard);
    stream.open();
  }
  return stream.phase === "open";
}
