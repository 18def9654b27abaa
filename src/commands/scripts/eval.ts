/** EVAL and its forms. To the rest of a node, a script is one call that may touch any key of its partition. */
import { FeatureLevel } from "../../../protocol/release.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import {
  type CompiledScript,
  interpreter,
  LuaError,
  LuaLimitError,
  ReplyTooLargeError,
  type Script,
  type ScriptCache,
  SOURCE_BYTES_MAX,
} from "../../lua/mod.ts";
import { MissingChunksError, STEP_BYTES, Work, WORK_MAX } from "../../storage/mod.ts";
import { readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import { type Command, type CommandRow, countedKeys } from "../rows/command.ts";
import { CommandError, replyTooLarge } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import type { ScriptForm } from "../rows/handler.ts";
import { pickWords, wordRange } from "../rows/key_split.ts";
import { COMMANDS } from "../table.ts";
import { CPU_MS_MAX, NoRoomError, NoTimeError } from "./requirements.ts";
import { FUEL_PER_STEP, ScriptCalls } from "./script_calls.ts";

const FIRST_KEY = 3;
/** Of `Work`: copying in an image takes far less time for each byte than a command's reply. */
const IMAGE_STEP_BYTES = 32 * STEP_BYTES;

const NO_SCRIPT = "NOSCRIPT No matching script. Please use EVAL.";
const LIMITS: Record<LuaLimitError["limit"], string> = {
  fuel: `the script has used up its ${WORK_MAX * FUEL_PER_STEP} steps, and would stall its node`,
  memory: "the script has used up its 64 MiB of memory",
  stack: "the script has overflowed the interpreter's stack",
  fault: "the script has crashed its interpreter",
};

const calls = new ScriptCalls();

export const SCRIPT_COMMANDS: CommandRow[] = [
  scriptRow("eval", "source", true),
  scriptRow("evalsha", "sha", true),
  scriptRow("eval_ro", "source", false),
  scriptRow("evalsha_ro", "sha", false),
];

function scriptRow(name: string, script: ScriptForm, writes: boolean): CommandRow {
  return call({
    name,
    arity: -3,
    keys: countedKeys(2),
    knownFrom: FeatureLevel.Transactions,
    script,
    writes,
    grows: writes ? () => Infinity : undefined,
    readsOtherKeys: true,
    returnsMuch: true,
    run: (execution, words, out) => evaluate(execution, words, out, script, !writes),
  });
}

/** For a login that may only read. It turns the words of EVAL or EVALSHA into those of their `_RO` form. */
export function readOnlyFormOf(command: Command, words: Words): Command {
  if (!command.handler.call?.script || !command.handler.writes) return command;
  words.assign(pickWords(words, [`${command.name}_ro`, ...wordRange(1, words.count)]));
  return COMMANDS.find(words, 0)!;
}

/** Keeps the script whose source is that word, or throws a `CommandError` if it is not Lua. */
export function loadScript(cache: ScriptCache, words: Words, at: number): Script {
  const script = addScript(cache, words, at);
  compileScript(cache, script, new Work());
  return script;
}

/** The same, without looking at the source. */
export function addScript(cache: ScriptCache, words: Words, at: number): Script {
  if (words.length(at) <= SOURCE_BYTES_MAX) {
    return cache.add(words.bytes, words.start(at), words.end(at));
  }
  throw new CommandError(`ERR a script may have ${SOURCE_BYTES_MAX} bytes`);
}

/** Only the first time costs work. */
function compileScript(cache: ScriptCache, script: Script, work: Work): CompiledScript {
  const known = cache.findCompiled(script);
  if (known !== null) return known;
  const meter = { fuel: fuelOf(work) };
  try {
    return cache.compile(script, meter);
  } catch (error) {
    if (error instanceof LuaError) throw new CommandError(error.message);
    if (error instanceof LuaLimitError) throw new CommandError(`ERR ${LIMITS[error.limit]}`);
    throw error;
  } finally {
    work.spent = spentOf(meter.fuel);
  }
}

function evaluate(
  execution: Execution,
  words: Words,
  out: RespWriter,
  form: ScriptForm,
  isReadOnly: boolean,
): void {
  const { scripts, work, mayPause, replyBytesMax } = execution;
  if (form === "sha" && scripts.shaAt(words.bytes, words.start(1), words.end(1)) === "") {
    throw new CommandError(NO_SCRIPT);
  }
  const keyCount = readKeyCount(words);
  const script = form === "source"
    ? addScript(scripts, words, 1)
    : scripts.find(scripts.shaAt(words.bytes, words.start(1), words.end(1)));
  if (script === null) throw new CommandError(NO_SCRIPT);
  if (work.spent >= WORK_MAX) throw new CommandError(`ERR not applied: ${LIMITS.fuel}`);
  const stop = execution.progress?.growth?.scripts.get(words)?.stop;
  if (stop) throw new CommandError(withOutcome(stop, false, script.sha));
  const compiled = compileScript(scripts, script, work);
  work.spent += compiled.image.byteCount / IMAGE_STEP_BYTES;
  calls.begin(execution, words, keyCount > 0 ? FIRST_KEY : 0, isReadOnly || compiled.isReadOnly);
  calls.fuel = fuelOf(work);
  execution.mayPause = false;
  const randomSeed = execution.random(2 ** 31);
  const run = { words, firstKey: FIRST_KEY, keyCount, randomSeed, replyBytesMax };
  const { version } = out;
  const { spent } = work;
  try {
    interpreter().run(compiled, run, calls, out);
  } catch (error) {
    out.version = version;
    throw new CommandError(describeFailure(execution, script, error));
  } finally {
    work.spent = spentOf(calls.fuel);
    execution.mayPause = mayPause;
    // A script's work is counted generously, for the sake of its limit. It takes half the time of a command's.
    execution.turnCost -= (work.spent - spent) / 2;
  }
}

function readKeyCount(words: Words): number {
  const count = readNumber(words, 2);
  if (count > words.count - FIRST_KEY) {
    throw new CommandError("ERR Number of keys can't be greater than number of args");
  }
  if (count < 0) throw new CommandError("ERR Number of keys can't be negative");
  return count;
}

/** It throws again what is no error of the script's. */
function describeFailure(execution: Execution, { sha }: Script, error: unknown): string {
  if (error instanceof LuaError) {
    return `${error.message} script: ${sha}, on @user_script:${error.line}.`;
  }
  const stop = describeStop(execution, error);
  const { rehearsed, hasWritten } = calls;
  if (rehearsed !== null) {
    rehearsed.stop = stop;
    rehearsed.writes.length = 0;
  }
  return withOutcome(stop, hasWritten, sha);
}

function withOutcome(stop: string, hasWritten: boolean, sha: string): string {
  return `${stop}; ${
    hasWritten ? "what it wrote before stays" : "it has written nothing"
  }. script: ${sha}`;
}

function describeStop(execution: Execution, error: unknown): string {
  if (error instanceof LuaLimitError) return `ERR ${LIMITS[error.limit]}`;
  if (error instanceof ReplyTooLargeError) return replyTooLarge(execution.replyBytesMax);
  if (error instanceof NoTimeError) {
    return `ERR the script has used up its ${CPU_MS_MAX} ms, and would stall its node`;
  }
  if (error instanceof NoRoomError) {
    return `ERR the script adds more than the ${calls.growthBytesMax} bytes that its nodes ` +
      "have room for at once";
  }
  if (!(error instanceof MissingChunksError) || execution.mayRestart) throw error;
  return "ERR the script has come to a key that is still being recovered";
}

function fuelOf({ spent }: Work): number {
  return Math.floor((WORK_MAX - spent) * FUEL_PER_STEP);
}

function spentOf(fuel: number): number {
  return WORK_MAX - Math.max(0, fuel) / FUEL_PER_STEP;
}
