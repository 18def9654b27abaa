/** Verifies a backup on disk: reads its spool back, which checks each run's checksum. */
import type { Context } from "../../link/context.ts";
import { SLICE_CHUNKS } from "../../repair/fetch.ts";
import { waitFor } from "../../repair/job.ts";
import type { Steps, VerifyRun } from "../../replication/backup.ts";
import type { HeldGroup } from "../../replication/held_group.ts";
import { CHUNK_BYTES } from "../../storage/mod.ts";
import type { Spool } from "./spool.ts";

/** How long a repair waits for a damaged spool to be replaced. */
const REPLACEMENT_MS = 60_000;

/** A spool found damaged is replaced from the primary whether or not a repair was asked for. */
export function* readBack(
  context: Context,
  held: HeldGroup,
  current: () => Spool | null,
  verify: VerifyRun,
): Steps<boolean> {
  const spool = current();
  if (spool === null) return false;
  const isInUse = () => current() === spool;
  for (let run = 0, runs = spool.seal(); run < runs && isInUse(); run++) {
    const bytes = yield* waitFor<Uint8Array | null>(
      SLICE_CHUNKS * CHUNK_BYTES,
      (answer) =>
        spool.read(run, (records) => {
          answer(records);
          context.requestFlush();
        }),
    );
    verify.checked(Math.ceil((bytes?.length ?? 0) / CHUNK_BYTES));
    if (bytes !== null || !isInUse()) continue;
    const deadlineMs = context.nowMs + REPLACEMENT_MS;
    while (verify.repair && isInUse() && context.nowMs < deadlineMs) yield 0;
    verify.found(context.id, {
      keyspace: held.keyspace.name,
      group: held.index,
      role: "backup",
      arena: 0,
      chunk: run,
      repaired: !isInUse(),
    });
    break;
  }
  return true;
}
