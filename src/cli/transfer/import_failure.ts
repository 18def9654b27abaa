import { BadInput } from "../../transfer/mod.ts";
import { Exit, Failure } from "../base/failure.ts";
import { OutputClosed } from "../base/output.ts";
import { asFailure } from "../common/cluster.ts";

/** Gives the failure of an import its exit code, and adds how much had been stored. */
export function stoppedAfter(error: unknown, stored: string): Error {
  if (error instanceof OutputClosed) return error;
  const failure = asFailure(error) as Error;
  const exitCode = failure instanceof Failure
    ? failure.exitCode
    : failure instanceof BadInput
    ? Exit.Usage
    : Exit.Cluster;
  return new Failure(`${failure.message}; stopped after ${stored}`, exitCode);
}
