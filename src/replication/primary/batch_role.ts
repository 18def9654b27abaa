/**
 * A primary's part in one attempt at a reshape's batch, as a source or as a target. While the batch is sealed
 * it parks new requests. Transactions may end meanwhile, but none may begin.
 */
import type { Writer } from "../../../protocol/bytes.ts";
import { decodeLoadHeader, LoadStep } from "../../../protocol/load.ts";
import { isError, isInternal, Kind, type Request, Status } from "../../../protocol/operation.ts";
import { COMMIT_TYPE, hasOption, Phase, phaseOf, PhaseOption } from "../../../protocol/phase.ts";
import type { Operation } from "../../commands/mod.ts";
import {
  hasSlot,
  isGoal,
  overlaps,
  type SlotRange,
  slotsOfGroup,
} from "../../placement/layouts.ts";
import type { Keyspace, SlotBatch } from "../../placement/map.ts";
import { slotOf } from "../../placement/slots.ts";
import type { HeldGroup } from "../held_group.ts";
import { NoteKind, writeNote } from "../intents.ts";
import { CONGESTED } from "./admission.ts";

/** The batch that a group has a part in, if any. */
function batchOf(keyspace: Keyspace, group: number): SlotBatch | null {
  const batch = keyspace.reshape?.batch;
  return batch !== undefined && overlaps(batch, slotsOfGroup(keyspace, group)) ? batch : null;
}

export interface ReshapedPartition {
  readonly held: HeldGroup;
  readonly stream: { awaitsDisks: boolean };
  readonly term: number;
  readonly slots: SlotRange;
  batchRole: BatchRole | null;
  readonly participant: { readonly hasIntents: boolean } | null;
}

/** Gives a partition the role and the seal that a new map has for it. Returns the requests that this frees. */
export function followBatch(partition: ReshapedPartition): Operation[] {
  const { keyspace, index } = partition.held;
  const batch = batchOf(keyspace, index);
  const seal = batch?.seal ?? 0;
  const isSame = partition.batchRole?.since === batch?.since;
  const freed = partition.batchRole?.setSeal(isSame ? seal : 0) ?? [];
  if (!isSame) {
    partition.batchRole = batch && new BatchRole(batch.since, !isGoal(keyspace));
    partition.batchRole?.setSeal(seal);
  }
  partition.stream.awaitsDisks = seal > 0 && isGoal(keyspace);
  return freed;
}

/** `Status.Ok`, a refusal, or {@link CONGESTED}, in a keyspace that has ever been reshaped. */
export function admitReshaped(op: Operation, partition: ReshapedPartition): number {
  const { request } = op;
  const { batchRole: role } = partition;
  if (request.kind === Kind.Load) {
    if (!role?.takes(request)) return Status.NotFound;
    // An intent would be mistaken for that which its transaction has had in the source.
    const mustWait = request.count === LoadStep.End && partition.participant?.hasIntents;
    return mustWait && role.seal > 0 ? CONGESTED : Status.Ok;
  }
  if (request.kind === Kind.Phase) {
    const isLate = request.plannedEpoch < partition.term || (role?.seal ?? 0) > 0;
    return isLate && hasOption(request, PhaseOption.Locks) ? Status.NotFound : Status.Ok;
  }
  return op.handler.scope !== "keys" || hasAllKeys(partition.slots, op)
    ? Status.Ok
    : Status.Scattered;
}

let tested: SlotRange;
let hasAll = true;

function hasAllKeys(slots: SlotRange, { handler, request }: Operation): boolean {
  tested = slots;
  hasAll = true;
  handler.forEachKey(request, testKey);
  return hasAll;
}

function testKey(key: Uint8Array, start: number, end: number): void {
  hasAll &&= hasSlot(tested, slotOf(key, start, end));
}

/** A client's retry may span partitions where its first attempt did not, or the reverse. */
export function isOutcomeOfOtherForm({ request, result }: Operation): boolean {
  if (isError(result.status)) return false;
  return (phaseOf(request) === Phase.Commit) !== (result.type === COMMIT_TYPE);
}

/** For the update of a load. Every copy of the target learns the source's outcomes from that of an End. */
export function writePassedOutcomes(out: Writer, { request, result }: Operation): void {
  const body = request.value.subarray(request.valueStart, request.valueEnd);
  if (request.count !== LoadStep.End || result.status !== Status.Ok || body.length === 0) return;
  writeNote(out, {
    origin: 0,
    stamp: 0,
    kind: NoteKind.Outcomes,
    reservedBytes: 0,
    wallMs: 0,
    body,
  });
}

export class BatchRole {
  readonly since: number;
  readonly isSource: boolean;
  /** Its epoch, or 0. */
  seal = 0;
  /** A source has finished all that it took before the seal. Its keys no longer change. */
  isDrained = false;
  /** A source's writes must wait for its loads. */
  isCongested = false;
  #parked: Operation[] = [];
  /** By each source's first slot, the last load that a target has seen. */
  readonly #serials = new Map<number, number>();

  constructor(since: number, isSource: boolean) {
    this.since = since;
    this.isSource = isSource;
  }

  get hasParked(): boolean {
    return this.#parked.length > 0;
  }

  /** Keeps the operation if it must wait for the seal to end, and says so. */
  parks(op: Operation): boolean {
    if (this.seal === 0 || isInternal(op.request)) return false;
    this.#parked.push(op);
    return true;
  }

  /** Returns those that may now go on, oldest first. */
  setSeal(seal: number): Operation[] {
    if (seal === this.seal) return [];
    this.seal = seal;
    this.isDrained = false;
    return this.#parked.splice(0);
  }

  /** Takes out those that pass the test. They have not run. */
  drop(test: (op: Operation) => boolean): Operation[] {
    const dropped = this.#parked.filter(test);
    if (dropped.length > 0) this.#parked = this.#parked.filter((op) => !test(op));
    return dropped;
  }

  /** False for a load that its source has given up. It would undo what has come since. */
  takes({ argument }: Request): boolean {
    const { since, first, end, serial } = decodeLoadHeader(argument);
    if (this.isSource || since !== this.since) return false;
    if (first === end) return true;
    if (serial < (this.#serials.get(first) ?? 0)) return false;
    this.#serials.set(first, serial);
    return true;
  }
}
