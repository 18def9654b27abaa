/** What a node's backups on disk share: the folder, the writes that wait for it, and the loads. */
import type { Reader } from "../../../protocol/bytes.ts";
import { beginFrame, Link } from "../../../protocol/link.ts";
import type { DiskOptions } from "../../base/disk.ts";
import type { Peer } from "../../link/peer.ts";
import type { JobTools } from "../../repair/job.ts";
import type { Backup } from "../../replication/backup.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { LoadQueue } from "./load_queue.ts";
import type { SpoolDisk } from "./spool.ts";
import { SpoolBackup } from "./spool_backup.ts";

/** Writes wait while this share of a node's memory is sealed and not yet written, within limits. */
const UNWRITTEN_SHARE = 1 / 32;
const UNWRITTEN_BYTES_MIN = 1024 * 1024;
const UNWRITTEN_BYTES_MAX = 32 * 1024 * 1024;

export class Spools {
  readonly loads: LoadQueue;
  readonly #shared: SpoolDisk;

  constructor(tools: JobTools, { disk, runBytes }: DiskOptions) {
    const { context } = tools;
    const shareBytes = UNWRITTEN_SHARE * context.options.identity.maxMemoryBytes;
    this.loads = new LoadQueue(tools);
    this.#shared = {
      context,
      disk,
      runBytes,
      unwrittenBytes: 0,
      unwrittenBytesMax: Math.min(UNWRITTEN_BYTES_MAX, Math.max(UNWRITTEN_BYTES_MIN, shareBytes)),
      writing: new Set(),
      waiting: new Set(),
      faults: new Map(),
    };
  }

  /** Why a spool cannot write, if one cannot. */
  get fault(): string | null {
    return this.#shared.faults.values().next().value ?? null;
  }

  get isBehind(): boolean {
    return this.#shared.unwrittenBytes > this.#shared.unwrittenBytesMax;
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
