/** What a node's backups on disk share: the folder, the writes that wait for it, and the loads. */
import type { Reader } from "../../../protocol/bytes.ts";
import { beginFrame, Link } from "../../../protocol/link.ts";
import type { DiskOptions } from "../../base/disk.ts";
import type { Peer } from "../../link/peer.ts";
import type { JobTools } from "../../repair/job.ts";
import type { Backup } from "../../replication/backup.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { LoadQueue } from "./load_queue.ts";
import { SPOOL_PREFIX, type SpoolDisk } from "./spool.ts";
import { SpoolBackup } from "./spool_backup.ts";

/** Writes wait while a node has this much sealed and not yet written. */
const UNWRITTEN_BYTES_MAX = 32 * 1024 * 1024;

export class Spools {
  readonly loads: LoadQueue;
  readonly #shared: SpoolDisk;

  /** Removes the spools of an earlier process. */
  constructor(tools: JobTools, { disk, runBytes }: DiskOptions) {
    for (const name of disk.list()) if (name.startsWith(SPOOL_PREFIX)) disk.remove(name);
    this.loads = new LoadQueue(tools);
    this.#shared = { context: tools.context, disk, runBytes, unwrittenBytes: 0, faults: new Map() };
  }

  /** Why a spool cannot write, if one cannot. */
  get fault(): string | null {
    return this.#shared.faults.values().next().value ?? null;
  }

  get isBehind(): boolean {
    return this.#shared.unwrittenBytes > UNWRITTEN_BYTES_MAX;
  }

  createBackup(held: HeldGroup): Backup {
    return new SpoolBackup(this.#shared, this.loads, held);
  }
}

/** `body` is past the keyspace and group. The answer has the form of any other fetch's. */
export function answerFetchRun(held: HeldGroup | undefined, peer: Peer, body: Reader): void {
  const [id, spoolId, index] = [body.u32(), body.u32(), body.u32()];
  const answer = (bytes: Uint8Array | null) => {
    const out = peer.out;
    const frame = beginFrame(out, Link.Chunks);
    out.u32(id);
    out.u8(bytes === null ? 0 : 1);
    if (bytes !== null) {
      out.f64(0);
      out.raw(bytes);
    }
    out.endLength(frame);
    peer.sendIfLong();
  };
  if (held?.backup instanceof SpoolBackup) held.backup.readRun(spoolId, index, answer);
  else answer(null);
}
