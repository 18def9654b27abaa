/** What must be there before a script's next command runs. Without it the script ends, whatever it catches. */
import type { Request } from "../../../protocol/operation.ts";
import {
  CHUNK_BYTES,
  type ChunkRun,
  Edit,
  MissingChunksError,
  WriteCost,
} from "../../storage/mod.ts";
import { needsChunks, type Runnable } from "../execute.ts";
import { measure } from "../measure.ts";
import type { Execution } from "../rows/execution.ts";
import { Progress, type ScriptTally } from "../rows/progress.ts";
import { COMMANDS } from "../table.ts";

/** With the 100 ms between heartbeats, it is well within a lease. */
export const CPU_MS_MAX = 300;
/** Of `Work`: a millisecond or two. */
const CHECK_COST = 32 * 1024;
/** A command that adds less than this is counted once it has run. */
const MEASURED_BYTES_MIN = 2 * CHUNK_BYTES;

const cost = new WriteCost();
const edit = new Edit();

export class NoRoomError extends Error {}
export class NoTimeError extends Error {}

export class ScriptMeter implements ScriptTally {
  grownBytes = 0;
  nextCheck = CHECK_COST;
  deadlineCpuMs = 0;

  constructor(readonly execution: Execution) {}

  lacksChunks(request: Request): boolean {
    const { execution } = this;
    if (execution.mayRestart || execution.store.isWhole) return false;
    // Within an update, a read can no more start again than a write can.
    const handler = { ...COMMANDS.handlerOf(request), writes: true };
    return missingRuns(execution, { handler, request }) !== null;
  }
}

export function requireChunks(execution: Execution, op: Runnable): void {
  const runs = missingRuns(execution, op);
  if (runs !== null) throw new MissingChunksError(runs);
}

/** `Work` is only an estimate of time. The clock is not read for a short script, which it so never stops. */
export function requireTime(execution: Execution, tally: ScriptTally): void {
  const { spent } = execution.work;
  if (spent < tally.nextCheck) return;
  tally.nextCheck = spent + CHECK_COST;
  const cpuMs = execution.readCpuMs();
  if (cpuMs > (tally.deadlineCpuMs ||= cpuMs + CPU_MS_MAX)) throw new NoTimeError();
}

function missingRuns(execution: Execution, op: Runnable): ChunkRun[] | null {
  const runs: ChunkRun[] = [];
  const lacks = asOwnOperation(
    execution,
    () => needsChunks(execution, op, (...run) => runs.push(run)),
  );
  return lacks ? runs : null;
}

export function requireRoom(execution: Execution, op: Runnable, leftBytes: number): void {
  const isSmall = op.handler.growth!(op.request) < MEASURED_BYTES_MIN;
  if ((isSmall ? 0 : growthOf(execution, op, leftBytes)) > leftBytes) throw new NoRoomError();
}

function growthOf(execution: Execution, op: Runnable, roughBytesMax: number): number {
  cost.begin(execution.store, roughBytesMax);
  asOwnOperation(execution, () => measure(execution, op, cost, edit));
  const bytes = cost.pageGrowthBytes + cost.extentGrowthBytes + cost.nodeGrowthBytes;
  cost.end();
  edit.clear();
  return bytes;
}

/** Looks at a command as a primary would, and leaves no trace of that in the script's own state. */
function asOwnOperation(execution: Execution, look: () => boolean): boolean {
  const { progress, randomState, work, work: { spent } } = execution;
  execution.progress = new Progress(randomState);
  try {
    return look();
  } finally {
    execution.progress = progress;
    execution.randomState = randomState;
    work.spent = spent;
  }
}
