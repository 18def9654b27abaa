/** Asks a disk backup for the runs of its spool, and answers such requests. */
import { type Reader, Writer } from "../../../protocol/bytes.ts";
import { beginFrame, Link } from "../../../protocol/link.ts";
import type { Peer } from "../../link/peer.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";

/** In place of a run's index: asks for `spool:4 run-count:4 memory-bytes:8 spool-bytes:8`. */
export const DESCRIPTION = 0xffffffff;

/** Gives null if this node has no such spool, or cannot read it. */
export function readRun(
  held: HeldGroup | undefined,
  spoolId: number,
  index: number,
  done: (bytes: Uint8Array | null) => void,
): void {
  const spool = held?.diskBackup?.current;
  if (held === undefined || !spool) return done(null);
  if (index !== DESCRIPTION) return spool.id === spoolId ? spool.read(index, done) : done(null);
  const chunks = held.allReplicas[0].store.arenas.reduce((sum, view) => sum + view.chunkCount, 0);
  const out = new Writer();
  out.u32(spool.id);
  out.u32(spool.seal());
  out.f64(chunks * CHUNK_BYTES);
  out.f64(spool.byteCount);
  done(out.take());
}

/** `body` is past the keyspace and group. The answer has the form of any other fetch's. */
export function answerFetchRun(held: HeldGroup | undefined, peer: Peer, body: Reader): void {
  const id = body.u32();
  readRun(held, body.u32(), body.u32(), (bytes) => {
    const out = peer.out;
    const frame = beginFrame(out, Link.Chunks);
    out.u32(id);
    out.u8(bytes === null ? 0 : 1);
    if (bytes !== null) {
      out.f64(0);
      out.raw(bytes);
    }
    out.endLength(frame);
  });
}
