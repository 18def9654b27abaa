/**
 * Counts what a request does to collections, so that none holds the event loop for long. There is no
 * undo, so a command is stopped only before its first change, and asks beforehand for what it will change.
 */

/** In about the time that it takes to read the next entry. */
export const Cost = { Step: 1, Search: 8, Change: 16 } as const;
/** Reading or writing so many bytes costs one step. */
export const STEP_BYTES = 32;
export const WORK_MAX = 4_000_000;

export class WorkLimitError extends Error {}

export class Work {
  spent = 0;
  /** The command in hand has changed nothing yet. */
  mayStop = true;

  spend(cost: number): void {
    if ((this.spent += cost) > WORK_MAX && this.mayStop) throw new WorkLimitError();
  }

  /** Throws unless that much more is allowed. */
  require(cost: number): void {
    if (this.spent + cost > WORK_MAX && this.mayStop) throw new WorkLimitError();
  }
}
