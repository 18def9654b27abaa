/** What a kind of operation does, and all that a node must know of it before it runs. */
import { Flag, type Request, type Result } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Annotations, Edit, WriteCost } from "../../storage/mod.ts";
import type { Execution, KeyVisitor } from "./execution.ts";

export type { KeyVisitor };

/** In place of a value's length. */
export const ABSENT = -1;

/** What a script's second word is. */
export type ScriptForm = "source" | "sha";

/** What is known of a command that travels as its words. */
export interface CallTraits {
  /** It may make a collection, or add to one. */
  readonly grows: boolean;
  /** A bound on what it adds to collections, where the request's size gives none. Null for nothing. */
  readonly bound: ((execution: Execution, words: Words) => number | null) | null;
  readonly readsOtherKeys: boolean;
  readonly script: ScriptForm | null;
  /** The word of a key that may get a string as long as the longest under the others, or 0. */
  readonly copiesTo: number;
}

/** For a read that some states of its key turn into a write. */
export interface Escalation {
  /** Changes nothing. */
  isNeeded(execution: Execution, request: Request): boolean;
  /** What the primary then runs in its place. It has the same escalation. */
  writer(): Handler;
}

/**
 * Which plan runs a command whose keys lie in several partitions. Any can be run on copies of its keys, and
 * `reads` them all unless it `stores` under the first or the last whatever that holds. The others spare the copies.
 */
export type Across =
  | "reads"
  | "storesFirst"
  | "storesLast"
  | "byKey"
  | "movesElement"
  | "movesMember";

export interface Handler {
  readonly kind: number;
  readonly call: CallTraits | null;
  /** The feature level that every node must support before it is sent. */
  readonly knownFrom: number;
  /** The feature level of what it may store. Its first use raises the cluster's to that. */
  readonly storesFrom: number;
  /** Whether it can change what clients see. Stamping a version or reaping a key does not. */
  readonly writes: boolean;
  readonly escalation: Escalation | null;
  /** It `writes`, or may come to. It then has an identity, and keeps its order as a write does. */
  readonly mayWrite: boolean;
  /**
   * `key`: it touches the request's key alone. `keys`: those of `forEachKey`, and it goes where the
   * request's key is. `partition`: any key of the partition that holds the request's `slot`.
   * `none`: it goes there too, and touches no key. It waits for the missing chunks of what it touches.
   */
  readonly scope: "key" | "keys" | "partition" | "none";
  /** Null if its keys must share a partition. */
  readonly across: Across | null;
  /** Whether it needs the store's counts to be exact. */
  readonly needsSurvey: boolean;
  /** Whether its result may be long, even without `ReturnOld`. */
  readonly returnsMuch: boolean;
  /** About the most bytes that it may add, whatever is stored. Null if it adds none. */
  readonly growth: ((request: Request) => number) | null;
  /**
   * Says what it would make of its key's value, so that it is charged for that and not for its
   * `growth`. False if the value would stay. The execution's cursor has searched for the key.
   */
  readonly edit:
    | ((request: Request, oldLength: number, edit: Edit, execution: Execution) => boolean)
    | null;
  /** Turns its key's annotations into those that it would leave. An `edit` without this clears the version. */
  readonly annotate:
    | ((request: Request, annotations: Annotations, execution: Execution) => void)
    | null;
  /** Counts its cost where those two cannot describe it, in place of its `growth`. */
  readonly charge: ((execution: Execution, request: Request, cost: WriteCost) => void) | null;
  /** A reason to refuse it whatever is stored, or `Status.Ok`. */
  readonly check: ((request: Request, execution: Execution) => number) | null;
  forEachKey(request: Request, visit: KeyVisitor): void;
  /** How many bytes it copies where its key holds `storedBytes`, which a transaction bounds. */
  copiedBytes(request: Request, storedBytes: number): number;
  /**
   * The result's status is `Ok` at first, and its value may be a view that the next operation
   * changes. An error means that nothing that clients can see has changed.
   */
  run(execution: Execution, request: Request, result: Result): void;
}

export function defineHandler(row: Pick<Handler, "kind" | "run"> & Partial<Handler>): Handler {
  return {
    kind: row.kind,
    call: row.call ?? null,
    knownFrom: row.knownFrom ?? 1,
    storesFrom: row.storesFrom ?? 1,
    writes: row.writes ?? false,
    escalation: row.escalation ?? null,
    mayWrite: row.writes === true || (row.escalation ?? null) !== null,
    scope: row.scope ?? "key",
    across: row.across ?? null,
    needsSurvey: row.needsSurvey ?? false,
    returnsMuch: row.returnsMuch ?? false,
    growth: row.growth ?? null,
    edit: row.edit ?? null,
    annotate: row.annotate ?? null,
    charge: row.charge ?? null,
    check: row.check ?? null,
    forEachKey: row.forEachKey ?? visitOwnKey,
    copiedBytes: row.copiedBytes ?? copiedByFlags,
    run: row.run,
  };
}

/** The growth of a write that stores no more than it brings. */
export function ownBytes(request: Request): number {
  return request.byteCount;
}

export function wholeValue(_: Request, storedBytes: number): number {
  return storedBytes;
}

function visitOwnKey({ key, keyStart, keyEnd }: Request, visit: KeyVisitor): void {
  visit(key, keyStart, keyEnd);
}

function copiedByFlags({ flags }: Request, storedBytes: number): number {
  return flags & (Flag.ReturnOld | Flag.IfValue) ? storedBytes : 0;
}
