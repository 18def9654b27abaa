/**
 * The messages of a transaction across partitions. Each is an operation of the kind `Phase`, which only
 * nodes send: its `count` is the phase with its options, and its `argument` a {@link PhaseHeader}.
 * `docs/internals/transactions.md` gives the protocol.
 */
import { Reader, Writer } from "./bytes.ts";
import { Kind, type Request, Result } from "./operation.ts";
import { readResult, writeResult } from "./operation_codec.ts";

/** From `Finish` on, they only end a transaction. */
export const Phase = {
  /**
   * Checks the steps' conditions and their room, and stores them as the transaction's **intent**, which
   * locks their keys.
   */
  Prepare: 1,
  /** Gives the results that the steps would have, and changes nothing. */
  Rehearse: 2,
  /**
   * In the **home**: checks and runs the steps, and records the decision for the `participants`. Its
   * result is a {@link CommitResult}. `NotFound` if the home has refused the transaction.
   */
  Commit: 3,
  /** Runs the intent's steps, which it repeats, and unlocks. It bears the transaction's identity. */
  Finish: 4,
  /** Drops the intent. */
  Release: 5,
  /** In the home: `Ok` if it has the decision. Otherwise it refuses the transaction for good. */
  Resolve: 6,
  /** `Ok` if the partition still has the intent. */
  Ask: 7,
  /** In the home: drops the decision. */
  Forget: 8,
} as const;

export const PhaseOption = {
  /** On the first Prepare or Commit in a partition. A later one is `NotFound` without the intent. */
  Locks: 0x10,
  /** It is `Skipped` rather than wait for another's lock. */
  NoWait: 0x20,
  /** It locks every key of the partition, whatever its steps name. */
  Whole: 0x40,
} as const;

const PHASE_MASK = 0x0f;

/** 0 for any other kind of operation. */
export function phaseOf({ kind, count }: Request): number {
  return kind === Kind.Phase ? count & PHASE_MASK : 0;
}

export function hasOption({ kind, count }: Request, option: number): boolean {
  return kind === Kind.Phase && (count & option) !== 0;
}

export interface PartitionName {
  readonly keyspace: number;
  /** Any of its slots. */
  readonly slot: number;
}

/** As the identity of a write. */
export interface TransactionId {
  readonly origin: number;
  readonly stamp: number;
}

export interface PhaseHeader extends TransactionId {
  /** The node that runs the transaction. */
  readonly node: number;
  readonly home: PartitionName;
  /** Tells a partition's Prepares apart. A Finish has that of the last. */
  readonly serial: number;
  /** Only in a Commit: the other partitions that have steps to run. */
  readonly participants: readonly PartitionName[];
}

export function encodeHeader(header: PhaseHeader): Uint8Array {
  const out = new Writer();
  out.f64(header.origin);
  out.f64(header.stamp);
  out.u32(header.node);
  out.u32(header.serial);
  for (const { keyspace, slot } of [header.home, ...header.participants]) {
    out.u32(keyspace);
    out.u16(slot);
  }
  return out.bytes.subarray(0, out.length);
}

export function decodeHeader(bytes: Uint8Array): PhaseHeader {
  const input = new Reader(bytes);
  const [origin, stamp, node, serial] = [input.f64(), input.f64(), input.u32(), input.u32()];
  const readName = () => ({ keyspace: input.u32(), slot: input.u16() });
  const home = readName();
  const participants = [];
  while (!input.done) participants.push(readName());
  return { origin, stamp, node, serial, home, participants };
}

/**
 * A phase's results travel as its value. As steps they could be read only with the very steps that gave
 * them, and a client's retry may come to others.
 */
export function writeResults(out: Writer, results: Result[], steps: readonly Request[]): void {
  steps.forEach((step, index) => writeResult(out, results[index], step));
}

export function readResults(input: Reader, steps: readonly Request[]): Result[] {
  return steps.map((step) => readResult(input, new Result(), step));
}

export function valueOf({ value, valueStart, valueEnd }: Request | Result): Reader {
  return new Reader(value, valueStart, valueEnd);
}

/** The `type` of a Commit's result, by which it is told from the outcome of a plain operation. */
export const COMMIT_TYPE = 7;

/** It is `origin:f64 stamp:f64 echo:bytes32 results`. */
export interface CommitResult extends TransactionId {
  /** The Commit's own value: the answer for a client's retry, which finds another attempt's outcome. */
  readonly echo: Uint8Array;
  readonly results: Reader;
}

export function beginCommitResult(out: Writer, request: Request): void {
  const { origin, stamp } = decodeHeader(request.argument);
  out.f64(origin);
  out.f64(stamp);
  out.bytes32(request.value, request.valueStart, request.valueEnd);
}

export function readCommitResult(result: Result): CommitResult {
  const input = valueOf(result);
  return { origin: input.f64(), stamp: input.f64(), echo: input.bytes32(), results: input };
}
