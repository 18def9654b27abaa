/** Compiles scripts and runs them. The module is loaded at the first use, and serves the whole process. */
import { Buffer } from "node:buffer";
import { Writer } from "../../protocol/bytes.ts";
import { formatDouble } from "../../protocol/doubles.ts";
import { type RespWriter, writeError } from "../../protocol/resp_reply.ts";
import { Words } from "../../protocol/text_input.ts";
import { writeDecimal, writeLatin1 } from "../../protocol/text_output.ts";
import { invariant } from "../base/invariant.ts";
import { DebugField, GLOBALS_INDEX, HOST_FUNCTIONS, LuaType, StringField } from "./abi.ts";
import { ReplyDecoder } from "./from_resp.ts";
import { type LuaImage, LuaLimitError, LuaMachine } from "./machine.ts";
import PRELUDE from "./prelude.lua" with { type: "text" };
import { LuaError, readShebang, sha1Of } from "./script.ts";
import { ReplyEncoder } from "./to_resp.ts";
import WIDE_STRUCT from "./wide_struct.lua" with { type: "text" };
import { RESP_ERROR } from "../../protocol/resp_types.ts";

/** Where every image has these on its stack. */
const Slot = { ErrorHandler: 1, Keys: 2, Arguments: 3, Script: 4 } as const;
const FULL_COLLECTION = 2;
const BOOT_FUEL = 10_000_000;
/** A machine whose heap has grown past this is replaced, which gives the memory back. */
const KEPT_HEAP_BYTES_MAX = 4 * 1024 * 1024;
const KEPT_BUFFER_BYTES_MAX = 64 * 1024;
const SHA1_FUEL = 512;
/** The bytes that the host copies, or hashes, for one unit. */
const BYTES_PER_COPY_FUEL = 8;
const BYTES_PER_HASH_FUEL = 4;
const UNCOUNTED_BYTES_MAX = 32;
const FRACTION_FUEL = 256;
/** How far down the calls it looks for the script's line. */
const LEVELS_MAX = 8;

const SCRIPT_NAME = Buffer.from("@user_script");
const PRELUDE_NAME = Buffer.from("=redis");
const SOURCE_AND_LINE = Buffer.from("Sl");

export interface CompiledScript {
  readonly image: LuaImage;
  /** Its first line says so. */
  readonly isReadOnly: boolean;
}

export interface FuelMeter {
  /** What is left. It is up to date whenever the interpreter returns, throws or calls its host. */
  fuel: number;
}

/** What a running script is connected to. */
export interface LuaHost extends FuelMeter {
  /** Runs a command, and returns its reply in that version of RESP. The words last until it returns. */
  command(words: Words, version: number): Writer;
}

export interface LuaRun {
  /** They end with the keys and then the other arguments. */
  words: Words;
  firstKey: number;
  keyCount: number;
  randomSeed: number;
  replyBytesMax: number;
}

class Interpreter {
  readonly #machine = new LuaMachine({
    call: (state) => this.#call(state, true),
    pcall: (state) => this.#call(state, false),
    sha1hex: (state) => this.#sha1hex(state),
    setresp: (state) => {
      this.#encoder.scriptVersion = this.#machine.api.lua_tonumber(state, 1);
      return 0;
    },
    noteLine: (state) => this.#noteLine(state),
    structSource: (state) => {
      this.#machine.pushBytes(state, Buffer.from(WIDE_STRUCT));
      return 1;
    },
  });
  readonly #decoder = new ReplyDecoder(this.#machine);
  readonly #encoder = new ReplyEncoder(this.#machine);
  readonly #words = new Words();
  readonly #wordBytes = new Writer();
  #host: LuaHost | null = null;
  /** While this is set, an exception is the host's own and no limit of the script's. */
  #isInHost = false;
  #line = 0;

  compile(source: Uint8Array, meter: FuelMeter): CompiledScript {
    const machine = this.#machine;
    const { codeStart, isReadOnly } = readShebang(source);
    machine.restore(emptyImage ??= this.#boot(), meter.fuel);
    try {
      const { state } = machine;
      if (!this.#load(source.subarray(codeStart), SCRIPT_NAME)) {
        const reason = this.#encoder.line(state);
        throw new LuaError(`ERR Error compiling script (new function): ${reason}`);
      }
      machine.api.lua_gc(state, FULL_COLLECTION, 0);
      return { image: machine.save(), isReadOnly };
    } catch (error) {
      throw this.#explain(error);
    } finally {
      this.#finish(meter);
    }
  }

  run({ image }: CompiledScript, run: LuaRun, host: LuaHost, out: RespWriter): void {
    const machine = this.#machine;
    const { api } = machine;
    const { words, firstKey, keyCount } = run;
    const encoder = this.#encoder;
    const { version } = out;
    machine.restore(image, host.fuel);
    this.#host = host;
    this.#line = 0;
    encoder.scriptVersion = 2;
    encoder.bytesMax = run.replyBytesMax;
    try {
      const { state } = machine;
      api.srand(run.randomSeed);
      this.#fill(state, Slot.Keys, words, firstKey, firstKey + keyCount);
      this.#fill(state, Slot.Arguments, words, firstKey + keyCount, words.count);
      if (api.lua_pcall(state, 0, Slot.ErrorHandler) !== 0) {
        throw new LuaError(encoder.line(state), this.#line);
      }
      api.lua_settop(state, Slot.Script);
      // The script's commands may have used the same writer.
      out.out.length = 0;
      out.version = version;
      encoder.write(state, out);
    } catch (error) {
      throw this.#explain(error);
    } finally {
      this.#finish(host);
    }
  }

  #explain(error: unknown): unknown {
    const limit = this.#isInHost ? null : this.#machine.limitOf(error);
    return limit === null ? error : new LuaLimitError(limit);
  }

  #finish(meter: FuelMeter): void {
    if (!this.#isInHost) meter.fuel = this.#machine.api.burn(0);
    this.#host = null;
    this.#isInHost = false;
    if (this.#wordBytes.bytes.length > KEPT_BUFFER_BYTES_MAX) {
      this.#wordBytes.release();
      this.#words.release();
    }
    if (this.#machine.heapBytes > KEPT_HEAP_BYTES_MAX) current = null;
  }

  /** A state that lacks only its script. */
  #boot(): LuaImage {
    const machine = this.#machine;
    const { api } = machine;
    machine.boot(BOOT_FUEL);
    const { state } = machine;
    api.lua_enablereadonlytable(state, GLOBALS_INDEX, 0);
    invariant(this.#load(Buffer.from(PRELUDE), PRELUDE_NAME), "the prelude compiles");
    for (const name of HOST_FUNCTIONS) machine.pushHostFunction(state, name);
    invariant(api.lua_pcall(state, HOST_FUNCTIONS.length, 0) === 0, "the prelude runs");
    api.lua_enablereadonlytable(state, GLOBALS_INDEX, 1);
    while (api.lua_gettop(state) >= Slot.Script) {
      api.lua_enablereadonlytable(state, -1, 1);
      api.lua_settop(state, -2);
    }
    api.lua_gc(state, FULL_COLLECTION, 0);
    return machine.save();
  }

  /** Pushes the compiled function, or else an error. */
  #load(source: Uint8Array, name: Uint8Array): boolean {
    const machine = this.#machine;
    const { api, state } = machine;
    const at = machine.lend(source, 0, source.length);
    const status = api.luaL_loadbuffer(state, at, source.length, machine.lendName(name));
    machine.giveBack(at);
    return status === 0;
  }

  #fill(state: number, table: number, words: Words, first: number, end: number): void {
    const machine = this.#machine;
    for (let at = first; at < end; at++) {
      machine.pushBytes(state, words.bytes, words.start(at), words.end(at));
      machine.api.lua_rawseti(state, table, at - first + 1);
    }
  }

  #call(state: number, raises: boolean): number {
    const machine = this.#machine;
    const host = this.#host!;
    let reply = this.#wordBytes;
    const fault = this.#gatherWords(state);
    if (fault === null) {
      const fuel = host.fuel = machine.api.burn(0);
      this.#isInHost = true;
      reply = host.command(this.#words, this.#encoder.scriptVersion);
      this.#isInHost = false;
      machine.burn(Math.min(fuel - host.fuel, fuel + 1));
    } else {
      reply.length = 0;
      writeError(reply, fault);
    }
    this.#decoder.push(state, reply.bytes, 0, reply.length);
    return raises && reply.bytes[0] === RESP_ERROR ? machine.api.lua_error(state) : 1;
  }

  /** Returns an error if the arguments are no command. */
  #gatherWords(state: number): string | null {
    const machine = this.#machine;
    const { api, memory } = machine;
    const words = this.#words;
    const out = this.#wordBytes;
    const count = api.lua_gettop(state);
    if (count === 0) return "ERR Please specify at least one argument for this redis lib call";
    out.length = words.count = 0;
    for (let index = 1; index <= count; index++) {
      const start = out.length;
      const value = machine.valueAt(state, index);
      const type = machine.typeOf(value);
      if (type === LuaType.String) {
        const at = machine.objectOf(value) + StringField.Bytes;
        const length = machine.readWord(machine.objectOf(value) + StringField.Length);
        if (length > UNCOUNTED_BYTES_MAX) machine.burn(length / BYTES_PER_COPY_FUEL);
        out.raw(memory, at, at + length);
      } else if (type === LuaType.Number) this.#writeNumber(machine.numberOf(value));
      else return "ERR Lua redis lib command arguments must be strings or integers";
      words.add(start, out.length);
    }
    words.bytes = out.bytes;
    return null;
  }

  #writeNumber(value: number): void {
    if (Number.isSafeInteger(value) && !Object.is(value, -0)) {
      return writeDecimal(this.#wordBytes, value);
    }
    this.#machine.burn(FRACTION_FUEL);
    writeLatin1(this.#wordBytes, formatDouble(value));
  }

  #sha1hex(state: number): number {
    const machine = this.#machine;
    const at = machine.stringAt(state, 1);
    const length = machine.stringLength;
    machine.burn(SHA1_FUEL + length / BYTES_PER_HASH_FUEL);
    machine.pushBytes(state, Buffer.from(sha1Of(machine.memory.subarray(at, at + length))));
    return 1;
  }

  /** Finds the script's innermost line, while the calls that led to its error are still there. */
  #noteLine(state: number): number {
    const machine = this.#machine;
    const { api, memory } = machine;
    const debug = api.alloc(DebugField.Size);
    for (let level = 1; level < LEVELS_MAX && api.lua_getstack(state, level, debug); level++) {
      api.lua_getinfo(state, machine.lendName(SOURCE_AND_LINE), debug);
      if (memory[machine.readWord(debug + DebugField.Source)] !== SCRIPT_NAME[0]) continue;
      this.#line = machine.readWord(debug + DebugField.CurrentLine);
      break;
    }
    return 0;
  }
}

let current: Interpreter | null = null;
let emptyImage: LuaImage | null = null;

/**
 * Ask for it anew for each use. Its `compile` and `run` may throw a `LuaError` or a `LuaLimitError`, and
 * `run` also a `ReplyTooLargeError` or whatever its host throws.
 */
export function interpreter(): Pick<Interpreter, "compile" | "run"> {
  return current ??= new Interpreter();
}
