/** What must be there before a script's next command runs. Without it the script ends, whatever it catches. */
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
import { Progress } from "../rows/progress.ts";

/** A command that adds less than this is counted once it has run. */
const MEASURED_BYTES_MIN = 2 * CHUNK_BYTES;

const cost = new WriteCost();
const edit = new Edit();

export class NoRoomError extends Error {}

export function requireChunks(execution: Execution, op: Runnable): void {
  const runs: ChunkRun[] = [];
  if (asOwnOperation(execution, () => needsChunks(execution, op, (...run) => runs.push(run)))) {
    throw new MissingChunksError(runs);
  }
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
