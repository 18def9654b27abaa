/** How a command fails: one line that gives the cause and the fix, and an exit code. */

export const Exit = {
  Done: 0,
  /** A key was not found, or a check failed. */
  CheckFailed: 1,
  Usage: 2,
  Cluster: 3,
} as const;

export type ExitCode = typeof Exit[keyof typeof Exit];

export class Failure extends Error {
  readonly exitCode: ExitCode;

  constructor(message: string, exitCode: ExitCode) {
    super(message);
    this.exitCode = exitCode;
  }
}
