/**
 * An update is applied whole or not at all, and an XOR delta cannot be applied again. So one from a
 * link is walked through first: if it is malformed, the link closes with the replica untouched.
 */
import { FormatError } from "../../../protocol/bytes.ts";
import { Change, RESIZE } from "../../storage/memory/update.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import { changesEnd, type Replica } from "../replica.ts";

/** More than any arena can address. */
const ARENA_CHUNKS_MAX = 2 ** 24;

const change = new Change();
/** Each arena's length in bytes, as of the change in hand. */
const lengths = new Float64Array(4);

export function checkUpdate({ store }: Replica, update: Uint8Array, start: number, end: number) {
  const { arenas } = store;
  const split = end - start < 2 ? -1 : changesEnd(update, end);
  if (split < start) throw new FormatError("an update is shorter than its outcome");
  for (let at = 0; at < arenas.length; at++) lengths[at] = arenas[at].chunkCount * CHUNK_BYTES;
  for (change.open(update, start, split); change.next();) {
    const { arena, address } = change;
    const isResize = change.kind === RESIZE;
    const limit = isResize ? ARENA_CHUNKS_MAX * CHUNK_BYTES : lengths[arena];
    if (arena >= arenas.length || address + change.length > limit) {
      throw new FormatError("a change lies outside the arenas");
    }
    if (isResize) lengths[arena] = address;
  }
}
