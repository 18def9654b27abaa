/**
 * A command that has no kind of its own. Its words travel to the primary as they are, and its function
 * reads them there and writes the reply, in the RESP that its client speaks. A new command is one such row.
 */
import { equalBytes } from "../../../protocol/bytes.ts";
import {
  Flag,
  KEY_BYTES_MAX,
  Kind,
  type Request,
  type Result,
  Status,
  STEPS_MAX,
} from "../../../protocol/operation.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { slotOf } from "../../placement/slots.ts";
import {
  type Annotations,
  Cost,
  type Edit,
  STEP_BYTES,
  WorkLimitError,
} from "../../storage/mod.ts";
import type { WaitPlanner } from "./blocking.ts";
import {
  type CommandRow,
  type KeyPositions,
  keysOf,
  namesOneKey,
  ONE_KEY,
  routingKeyOf,
} from "./command.ts";
import { CommandError } from "./errors.ts";
import type { Execution } from "./execution.ts";
import { setLookups } from "./figures.ts";
import {
  type Across,
  defineHandler,
  type Handler,
  type ScriptForm,
  wholeValue,
} from "./handler.ts";
import type { KeySplit } from "./key_split.ts";
import { inTurn } from "./turns.ts";

export type CallFunction = (execution: Execution, words: Words, out: RespWriter) => void;

export interface CallRow {
  name: string;
  arity: number;
  keys?: KeyPositions;
  checkSyntax?: (words: Words) => void;
  /** As in a `Handler`. It is `byKey` with that, and else `reads` unless it `readsOtherKeys`. */
  across?: Across | null;
  byKey?: KeySplit;
  blocks?: WaitPlanner;
  /** As in a `Handler`. Both are that of collections, the second only for one that `grows`. */
  knownFrom?: number;
  storesFrom?: number;
  writes?: boolean;
  /**
   * Whether it may add to collections: what the request brings, or else up to the bytes of entries that
   * this gives. It is asked only near a limit, and Infinity has the command rehearsed. Null says that
   * this request adds nothing, so that a full node takes it.
   */
  grows?: true | ((execution: Execution, words: Words) => number | null);
  /**
   * For one that changes the string under its first key: the most that it makes of a value of that length,
   * which may be `ABSENT`. False, or a `CommandError`, if the value needs no more space. An edit that has
   * its bytes must be the very one that `run` makes, and may be staged.
   */
  edit?: (words: Words, oldLength: number, edit: Edit) => boolean;
  /** With `edit`, if the key does not keep its expiry. It may throw a `CommandError`. */
  annotate?: (words: Words, annotations: Annotations, execution: Execution) => void;
  /** The word of a key to which it may give a string as long as the longest under its other keys. */
  copiesTo?: number;
  /** Whether its reply may be long. A read's is presumed to be. */
  returnsMuch?: boolean;
  /** Whether it uses `findOther`. */
  readsOtherKeys?: boolean;
  /** It runs other commands, which may write other keys too. */
  script?: ScriptForm;
  /**
   * It may throw a `CommandError`, but only before it has changed anything. If it will change more elements
   * than it has words, it must `require` that work first.
   */
  run: CallFunction;
}

/** A reply up to this size is left in a buffer that the next command uses again. */
const REUSED_BYTES_MAX = 64 * 1024;
/** Nodes are not full, and a sorted set holds each member twice. */
const SPACE_PER_BYTE = 3;

const TOO_MUCH_WORK = "ERR not applied: the command reads or changes too many elements at once, " +
  "and would stall its node; use smaller ranges or batches";

export function call(row: CallRow): CommandRow {
  const { name, arity, keys = ONE_KEY, checkSyntax, writes = false, grows, edit, run } = row;
  const { returnsMuch = !writes, readsOtherKeys = false, copiesTo = 0, byKey, blocks } = row;
  const { across = byKey ? "byKey" : readsOtherKeys ? null : "reads" } = row;
  const bound = typeof grows === "function" ? grows : null;
  const isOnOneKey = keys.find === undefined && keys.first === keys.last && !readsOtherKeys;
  const runOnce: Handler["run"] = (execution, request, result) => {
    execution.failedSearches = 0;
    runCall(run, handler, execution, request, result);
    if (writes || row.script) return;
    const keyCount = isOnOneKey ? 1 : keysOf(keys, request.words!).length;
    setLookups(result, keyCount, execution.failedSearches);
  };
  const handler: Handler = defineHandler({
    kind: Kind.Call,
    call: {
      grows: grows !== undefined,
      bound,
      readsOtherKeys,
      copiesTo,
      script: row.script ?? null,
    },
    knownFrom: row.knownFrom ?? FeatureLevel.Collections,
    storesFrom: row.storesFrom ?? (grows === undefined ? 1 : FeatureLevel.Collections),
    writes,
    scope: isOnOneKey ? "key" : "keys",
    across,
    returnsMuch,
    growth: bound !== null || edit || copiesTo > 0 ? unbounded : grows ? spaceForRequest : null,
    edit: edit === undefined ? null : editWith(edit),
    annotate: row.annotate === undefined ? null : annotateWith(row.annotate),
    copiedBytes: copiesTo > 0 ? wholeValue : undefined,
    check: (request, execution) => checkWords(keys, request, execution),
    forEachKey({ words }, visit) {
      for (const at of keysOf(keys, words!)) visit(words!.bytes, words!.start(at), words!.end(at));
    },
    run: blocks === undefined ? runOnce : inTurn(runOnce, keys),
  });
  return { name, arity, keys, handler, checkSyntax, byKey, blocks, parse: keepWords, reply: relay };
}

/** The most space that entries of so many bytes take. */
export function spaceFor(entryBytes: number): number {
  return SPACE_PER_BYTE * entryBytes;
}

function spaceForRequest({ words }: Request): number {
  return spaceFor(words!.byteCount);
}

function unbounded(): number {
  return Infinity;
}

function editWith(plan: NonNullable<CallRow["edit"]>): Handler["edit"] {
  return ({ words }, oldLength, edit) => {
    try {
      return plan(words!, oldLength, edit);
    } catch (error) {
      if (error instanceof CommandError) return false;
      throw error;
    }
  };
}

function annotateWith(plan: NonNullable<CallRow["annotate"]>): Handler["annotate"] {
  return ({ words }, annotations, execution) => {
    try {
      plan(words!, annotations, execution);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
    }
  };
}

function keepWords(request: Request, words: Words): void {
  request.takeWords().assign(words);
}

function relay({ out }: RespWriter, { value, valueStart, valueEnd }: Result): void {
  out.raw(value, valueStart, valueEnd);
}

/** The request went where its own key is, so that must be the first of the words' keys. */
function checkWords(keys: KeyPositions, request: Request, execution: Execution): number {
  const words = request.words!;
  // A plan carries what is stored already, and many elements in one word.
  const mayBeTooLong = words.byteCount > execution.valueBytesMax &&
    (request.flags & Flag.Planned) === 0;
  for (let at = 1; mayBeTooLong && at < words.count; at++) {
    if (words.length(at) > execution.valueBytesMax) return Status.TooLarge;
  }
  if (namesOneKey(keys, words)) return checkRoutingKey(request, routingKeyOf(keys, words));
  const positions = keysOf(keys, words);
  if (positions.length > STEPS_MAX) return Status.TooLarge;
  for (const at of positions) {
    if (words.length(at) > KEY_BYTES_MAX) return Status.TooLarge;
    const slot = slotOf(words.bytes, words.start(at), words.end(at));
    if (!execution.sharePartition(slot, request.key, request.keyStart, request.keyEnd)) {
      return Status.Invalid;
    }
  }
  return checkRoutingKey(request, positions[0] ?? 0);
}

function checkRoutingKey({ key, keyStart, keyEnd, words }: Request, at: number): number {
  const isSame = words!.length(at) === keyEnd - keyStart &&
    (key === words!.bytes && keyStart === words!.start(at) ||
      equalBytes(key, keyStart, words!.bytes, words!.start(at), keyEnd - keyStart));
  return isSame ? Status.Ok : Status.Invalid;
}

function runCall(
  run: CallFunction,
  { call, writes }: Handler,
  execution: Execution,
  { words, flags }: Request,
  result: Result,
): void {
  const { collections, reply, reply: { out } } = execution;
  out.length = 0;
  reply.version = flags & Flag.Resp3 ? 3 : 2;
  collections.mayGrow = call!.grows;
  execution.work.mayStop = (flags & Flag.Planned) === 0;
  execution.notifiesMisses = !writes;
  try {
    if (writes) {
      execution.work.require(words!.count * Cost.Change + words!.byteCount / STEP_BYTES);
    }
    run(execution, words!, reply);
  } catch (error) {
    out.length = 0;
    if (error instanceof CommandError) reply.error(error.message);
    else if (error instanceof WorkLimitError) reply.error(TOO_MUCH_WORK);
    else {
      collections.abandon();
      throw error;
    }
  } finally {
    execution.notifiesMisses = false;
  }
  collections.close();
  if (call!.script !== null) result.messages = execution.messages.take();
  const isLong = out.bytes.length > REUSED_BYTES_MAX && out.length > REUSED_BYTES_MAX / 4;
  result.setValue(out.bytes, 0, out.length, isLong);
  if (isLong || out.bytes.length > 4 * REUSED_BYTES_MAX) out.release();
}
