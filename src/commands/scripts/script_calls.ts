/**
 * Runs the commands that a script calls, on the execution that the script runs on, and so in its update.
 *
 * Nothing can be undone, and a script cannot wait halfway. Its primary has seen to its chunks and its
 * memory before it began. The checks here stop one that goes beyond that all the same.
 */
import type { Writer } from "../../../protocol/bytes.ts";
import {
  describeError,
  Flag,
  isError,
  Request,
  Result,
  Status,
} from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import { RESP_ERROR } from "../../../protocol/resp_types.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { type LuaHost, LuaLimitError } from "../../lua/mod.ts";
import { hasSlot, isEverySlot, type SlotRange } from "../../placement/layouts.ts";
import { slotOf } from "../../placement/slots.ts";
import { CHUNK_BYTES, Cost, STEP_BYTES, type Store, WORK_MAX } from "../../storage/mod.ts";
import { checkRequest } from "../checks.ts";
import type { Runnable } from "../execute.ts";
import { type Command, fitsArity, hasOneKey, keysOf, routingKeyOf } from "../rows/command.ts";
import {
  CommandError,
  replyTooLarge,
  SCRIPT_REMEDIES,
  WRONG_TYPE,
  wrongArity,
} from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import type { RehearsedScript, ScriptTally } from "../rows/progress.ts";
import { replyValue } from "../rows/replies.ts";
import { COMMANDS } from "../table.ts";
import { callWithoutKeys, NOT_ALLOWED, READ_ONLY, WRONG_ARITY } from "./keyless_calls.ts";
import { requireChunks, requireRoom, requireTime, ScriptMeter } from "./requirements.ts";

/** A script and its commands share the `Work` of one request. */
export const FUEL_PER_STEP = 4;
/** Memory that is touched for the first time is slow. */
const GROWTH_STEP_BYTES = 12;
/** Of `Work`, for a write, for any command, and for one whose error is an exception. */
const WRITE_COST = 48;
const CALL_COST = 16;
const ERROR_COST = 256;
/** One that was rehearsed and let in adds up to a burst, in whole chunks of several arenas. */
const SLACK_BYTES = 8 * CHUNK_BYTES;

export class ScriptCalls implements LuaHost {
  fuel = 0;
  /** Whether a command that writes has run. */
  hasWritten = false;
  /** What the request's scripts may add to the store's arenas. */
  growthBytesMax = 0;
  #execution!: Execution;
  #isReadOnly = false;
  #isWhole = true;
  /** Null for a script that has no keys to say which partition it means. */
  #slots: SlotRange | null = null;
  #tally!: ScriptTally;
  /** Null unless this is a rehearsal. */
  rehearsed: RehearsedScript | null = null;
  readonly #op: Runnable = { handler: COMMANDS.handlerOf(new Request()), request: new Request() };
  readonly #result = new Result();
  readonly #clock = { wallMs: () => this.#execution.wallMs };

  /** `firstKey` is a word of the script's own, or 0. */
  begin(execution: Execution, words: Words, firstKey: number, isReadOnly: boolean): this {
    const { slots, unclaimedBytes, burstBytes } = execution.updater;
    this.growthBytesMax = Math.floor(Math.max(unclaimedBytes, 2 * burstBytes + SLACK_BYTES));
    this.#execution = execution;
    this.#isReadOnly = isReadOnly;
    this.#isWhole = execution.store.isWhole;
    this.#slots = firstKey === 0 && !isEverySlot(slots) ? null : slots;
    this.rehearsed = execution.rehearsedScripts === null ? null : { writes: [], stop: null };
    this.#tally = execution.scriptTally ??= new ScriptMeter(execution);
    execution.rehearsedScripts?.set(words, this.rehearsed!);
    this.hasWritten = false;
    return this;
  }

  command(words: Words, version: number): Writer {
    const { work, reply } = this.#execution;
    const spent = work.spent = WORK_MAX - Math.floor(this.fuel / FUEL_PER_STEP);
    reply.out.length = 0;
    reply.version = version;
    try {
      this.#dispatch(this.rehearsed === null ? words : words.clone(), reply);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      reply.out.length = 0;
      reply.error(error.message);
    }
    const { out } = reply;
    work.spent += out.bytes[0] === RESP_ERROR ? ERROR_COST : CALL_COST;
    this.fuel -= Math.ceil((work.spent - spent) * FUEL_PER_STEP);
    return out;
  }

  #dispatch(words: Words, out: RespWriter): void {
    const command = COMMANDS.find(words, 0);
    if (command === null) return callWithoutKeys(this.#execution, words, this.#isReadOnly);
    const { handler, keys } = command;
    if (!fitsArity(command, words.count)) throw new CommandError(WRONG_ARITY);
    if (handler.call?.script) throw new CommandError(NOT_ALLOWED);
    if (handler.writes && this.#isReadOnly) throw new CommandError(READ_ONLY);
    command.checkSyntax?.(words);
    if (hasOneKey(keys, words.count)) this.#checkKey(words, keys.first);
    else for (const at of keysOf(keys, words)) this.#checkKey(words, at);
    if (command.reply === null) return this.#fold(command, words, out);
    const request = this.#prepare(command, words, routingKeyOf(keys, words));
    if (request.words === null) return command.reply(out, this.#run(), request);
    if (out.version === 3) request.flags |= Flag.Resp3;
    const { value, valueEnd } = this.#run();
    // A call has written its reply there itself, but takes a long one away.
    if (value !== out.out.bytes) out.out.raw(value, 0, valueEnd);
  }

  #fold(command: Command, words: Words, out: RespWriter): void {
    const execution = this.#execution;
    const { fold, keys: { first, step } } = command;
    if ((words.count - first) % step !== 0) throw new CommandError(wrongArity(command.name));
    if (execution.work.spent + words.count * Cost.Change > WORK_MAX) {
      throw new LuaLimitError("fuel");
    }
    if (command.handler.writes && words.count > first + step) {
      // One key that is too long must keep the others from being written.
      for (let at = first; at < words.count; at += step) this.#prepare(command, words, at);
    }
    if (fold === "allNew" && this.#hasAny(words, first, step)) return out.integer(0);
    if (fold === "values") out.array(words.count - first);
    let hits = 0;
    for (let at = first; at < words.count; at += step) {
      this.#prepare(command, words, at);
      // To MGET, a collection is no value.
      const result = this.#run(fold === "values");
      if (result.status === Status.Ok) hits++;
      if (fold === "values") replyValue(out, result);
      if (out.position > execution.replyBytesMax) {
        throw new CommandError(replyTooLarge(execution.replyBytesMax));
      }
    }
    if (fold === "ok") out.status("OK");
    else if (fold !== "values") out.integer(fold === "hits" ? hits : 1);
  }

  #hasAny(words: Words, first: number, step: number): boolean {
    for (let at = first; at < words.count; at += step) {
      this.#prepare(EXISTS, words, at);
      if (this.#run().status === Status.Ok) return true;
    }
    return false;
  }

  #checkKey(words: Words, at: number): void {
    const slots = this.#slots;
    if (slots !== null && isEverySlot(slots)) return;
    if (slots !== null && hasSlot(slots, slotOf(words.bytes, words.start(at), words.end(at)))) {
      return;
    }
    const where = slots === null
      ? "is in no partition of a script that names no keys: pass one in KEYS, and"
      : "is outside the script's partition:";
    throw new CommandError(
      `CROSSSLOT the key '${words.text(at, 128)}' ${where} ${SCRIPT_REMEDIES}`,
    );
  }

  /** Makes the request that `#run` runs. */
  #prepare(command: Command, words: Words, keyAt: number): Request {
    const op = this.#op;
    const request = command.fill(op.request.reset(0), words, keyAt, this.#clock);
    op.handler = request.words === null ? COMMANDS.handlerOf(request) : command.handler;
    const status = checkRequest(this.#execution, op.handler, request);
    if (status !== Status.Ok) throw new CommandError(`ERR ${describeError(status)}`);
    return request;
  }

  #run(takesAnyType = false): Result {
    const execution = this.#execution;
    const op = this.#op;
    const { handler, request } = op;
    const { store, work } = execution;
    const result = this.#result;
    requireTime(execution, this.#tally);
    if (!this.#isWhole) requireChunks(execution, op);
    // The real run asks for the chunks of every key, even of one that the command never comes to.
    if (this.rehearsed !== null) handler.forEachKey(request, this.#seek);
    if (handler.growth !== null && this.rehearsed === null) {
      requireRoom(execution, op, this.growthBytesMax - this.#tally.grownBytes);
    }
    const bytesBefore = arenaBytes(store);
    result.reset(Status.Ok);
    handler.run(execution, request, result);
    const grownBytes = Math.max(0, arenaBytes(store) - bytesBefore);
    this.#tally.grownBytes += grownBytes;
    work.spent += (handler.writes ? WRITE_COST : Cost.Search) + grownBytes / GROWTH_STEP_BYTES;
    if (handler.call === null) work.spent += (request.byteCount + result.byteCount) / STEP_BYTES;
    if (result.status === Status.WrongType && !takesAnyType) throw new CommandError(WRONG_TYPE);
    if (isError(result.status) && result.status !== Status.WrongType) {
      throw new CommandError(`ERR ${describeError(result.status)}`);
    }
    if (handler.writes && result.status === Status.Ok) this.#noteWrite(op);
    return result;
  }

  readonly #seek = (key: Uint8Array, start: number, end: number): void => {
    this.#execution.seek(key, start, end);
  };

  #noteWrite(op: Runnable): void {
    this.hasWritten = true;
    this.#execution.updater.noteWrite(op);
    if (this.rehearsed === null) return;
    // It is kept while other scripts run.
    this.rehearsed.writes.push(op.request);
    op.request = new Request();
  }
}

const EXISTS = COMMANDS.all.find(({ name }) => name === "exists")!;

function arenaBytes({ arenas }: Store): number {
  let chunkCount = 0;
  for (let arena = 0; arena < arenas.length; arena++) chunkCount += arenas[arena].chunkCount;
  return chunkCount * CHUNK_BYTES;
}
