/**
 * The start of a copy. The primary tells a joining follower where the stream begins and which chunks
 * have changed since the follower's commit mark. Those, and the ones that the follower's own tail
 * touched, become missing; the rest are the same in both histories and are kept.
 */
import { FormatError, NO_BYTES, type Reader, type Writer } from "../../../protocol/bytes.ts";
import type { HeldGroup } from "../held_group.ts";
import type { Replica } from "../replica.ts";

const NO_CHUNKS = { chunkCount: 0, changed: NO_BYTES };

/** `mark` is -1 for a follower that holds nothing. */
export function writeBaseline(out: Writer, primary: Replica, mark: number): void {
  out.f64(primary.position);
  out.f64(primary.commit);
  primary.saveOutcomes(out);
  for (const arena of primary.store.arenas.slice(0, primary.store.chunkCounts.length)) {
    const changed = new Uint8Array(Math.ceil(arena.chunkCount / 8));
    if (mark < primary.historyStart) changed.fill(0xff);
    else {
      for (let chunk = 0; chunk < arena.chunkCount; chunk++) {
        if (arena.changedAt(chunk) > mark) changed[chunk >> 3] |= 1 << (chunk & 7);
      }
    }
    out.u32(arena.chunkCount);
    out.bytes32(changed);
  }
}

export function applyBaseline(held: HeldGroup, replica: Replica, body: Reader): void {
  const { store, commit: mark } = replica;
  const position = body.f64();
  const commit = body.f64();
  replica.restoreOutcomes(body);
  const shapes = store.arenas.map(() =>
    body.done ? NO_CHUNKS : { chunkCount: body.u32(), changed: body.bytes32() }
  );
  if (shapes.some(({ chunkCount, changed }) => changed.length !== Math.ceil(chunkCount / 8))) {
    throw new FormatError("a baseline's bitmap does not fit its arena");
  }
  store.arenas.forEach((view, arena) => {
    const { chunkCount, changed } = shapes[arena];
    const ownCount = view.chunkCount;
    const shared = Math.min(ownCount, chunkCount);
    for (let chunk = 0; chunk < Math.max(ownCount, chunkCount); chunk++) {
      const isSame = chunk < shared && (changed[chunk >> 3] & 1 << (chunk & 7)) === 0 &&
        view.changedAt(chunk) <= mark;
      if (!isSame && chunk < ownCount) store.forget(arena, chunk);
      held.backup.rebase(replica, arena, chunk, isSame);
    }
    store.resize(arena, chunkCount);
  });
  replica.startAt(position, commit);
  held.log?.reshape(replica);
}
