/**
 * One instance of the interpreter's module. It keeps nothing from one use to the next: each begins by
 * copying in an **image** of a Lua state. So no script can leave anything for another, a script does the
 * very same each time that it gets the same answers, and it can be abandoned at any instruction.
 */
import { Buffer } from "node:buffer";
import { inflateRawSync } from "node:zlib";
import { copyBytes, ViewedBytes } from "../../protocol/bytes.ts";
import {
  BlockField,
  FIRST_HOST_FUNCTION,
  HOST_FUNCTIONS,
  type HostFunctionName,
  Layout,
  type LuaExports,
  StateField,
  ValueField,
} from "./abi.ts";
import { DEFLATED_MODULE_BASE64 } from "./lua_binary.ts";

/** What an error costs: it unwinds as a JavaScript exception. */
const THROW_FUEL = 2000;
const PROTECTED_CALL_FUEL = 16;
/** Scratch space starts with the cell in which `lua_tolstring` leaves a length, and room for a name. */
const LENGTH_CELL = Layout.ScratchStart;
const NAME_START = LENGTH_CELL + 8;
const SCRATCH_START = NAME_START + 24;

/** A free block of the heap up to this size is copied with the rest, which is faster than passing over it. */
const COPIED_HOLE_BYTES_MAX = 1024;

const LONGJMP = Symbol("longjmp");

export type HostFunctions = Record<HostFunctionName, (state: number) => number>;

export interface LuaImage {
  readonly parts: readonly { at: number; bytes: Uint8Array }[];
  readonly byteCount: number;
}

/** Ends a script at once, whatever it catches. */
export class LuaLimitError extends Error {
  constructor(readonly limit: "fuel" | "memory" | "stack" | "fault") {
    super(`a script has met its ${limit} limit`);
  }
}

let compiledModule: WebAssembly.Module | null = null;

export class LuaMachine {
  readonly api: LuaExports;
  readonly memory: ViewedBytes;

  constructor(host: HostFunctions) {
    const module = compiledModule ??= new WebAssembly.Module(
      new Uint8Array(inflateRawSync(Buffer.from(DEFLATED_MODULE_BASE64, "base64"))),
    );
    const instance = new WebAssembly.Instance(module, this.#importsFor(module, host));
    this.api = instance.exports as unknown as LuaExports;
    this.memory = new ViewedBytes(this.api.memory.buffer as ArrayBuffer);
  }

  get state(): number {
    return this.readWord(Layout.StateCell);
  }

  get heapBytes(): number {
    return this.readWord(Layout.BreakCell) - Layout.HeapStart;
  }

  /** Of the string that `stringAt` has last found. */
  get stringLength(): number {
    return this.readWord(LENGTH_CELL);
  }

  /** Makes a Lua state with the standard libraries. The machine must be new. */
  boot(fuel: number): void {
    const { api } = this;
    this.memory.view.setInt32(Layout.BreakCell, Layout.HeapStart, true);
    api.begin(fuel);
    api.__wasm_call_ctors();
    api.set_compat(0);
    api.init();
    // It has set a hook that counts instructions, and whose error a script could catch.
    this.memory[this.state + StateField.HookMask] = 0;
  }

  /** Compiling leaves half of the heap free, so the image leaves out the inside of large free blocks. */
  save(): LuaImage {
    const parts: { at: number; bytes: Uint8Array }[] = [];
    const keep = (at: number, end: number) => parts.push({ at, bytes: this.memory.slice(at, end) });
    const top = this.readWord(Layout.TopCell);
    let start: number = Layout.HeapStart;
    keep(Layout.VariablesStart, Layout.VariablesEnd);
    for (let block = start; block < top;) {
      const head = this.readWord(block + BlockField.Head);
      const size = head & ~BlockField.FlagMask;
      if ((head & BlockField.InUse) === 0 && size > COPIED_HOLE_BYTES_MAX) {
        keep(start, block + BlockField.LinksEnd);
        start = block + size;
      }
      block += size;
    }
    keep(start, top + BlockField.LinksEnd);
    return { parts, byteCount: parts.reduce((sum, { bytes }) => sum + bytes.length, 0) };
  }

  restore({ parts }: LuaImage, fuel: number): void {
    for (let index = 0; index < parts.length; index++) {
      this.memory.set(parts[index].bytes, parts[index].at);
    }
    this.api.begin(fuel);
  }

  burn(fuel: number): void {
    if (this.api.burn(fuel) < 0) throw new LuaLimitError("fuel");
  }

  /** The limit that an exception from the module stands for, or null if it is not the module's. */
  limitOf(error: unknown): LuaLimitError["limit"] | null {
    if (error instanceof LuaLimitError) return error.limit;
    if (error instanceof RangeError) return "stack";
    if (!(error instanceof WebAssembly.RuntimeError)) return null;
    if (this.api.burn(0) < 0) return "fuel";
    return this.api.stackPointer() < Layout.StackLimit ? "stack" : "fault";
  }

  readWord(at: number): number {
    return this.memory.view.getInt32(at, true);
  }

  /** The address of the value at a positive index. Reading it there spares calls into the module. */
  valueAt(state: number, index: number): number {
    return this.readWord(state + StateField.Base) + (index - 1) * ValueField.Size;
  }

  typeOf(value: number): number {
    return this.readWord(value + ValueField.Type);
  }

  numberOf(value: number): number {
    return this.memory.view.getFloat64(value + ValueField.Content, true);
  }

  /** The address of a string's or a table's structure. */
  objectOf(value: number): number {
    return this.readWord(value + ValueField.Content);
  }

  /** The address of a string on the stack. It turns a number into one. */
  stringAt(state: number, index: number): number {
    return this.api.lua_tolstring(state, index, LENGTH_CELL);
  }

  /** Copies bytes into the module, and returns their address. They last until `giveBack` or the next. */
  lend(bytes: Uint8Array, start: number, end: number): number {
    const fits = end - start <= Layout.ScratchEnd - SCRATCH_START;
    const at = fits ? SCRATCH_START : this.api.alloc(end - start);
    if (at === 0) throw new LuaLimitError("memory");
    copyBytes(this.memory, at, bytes, start, end);
    return at;
  }

  giveBack(at: number): void {
    if (at !== SCRATCH_START) this.api.free_mem(at);
  }

  pushBytes(state: number, bytes: Uint8Array, start = 0, end: number = bytes.length): void {
    const at = this.lend(bytes, start, end);
    this.api.lua_pushlstring(state, at, end - start);
    this.giveBack(at);
  }

  /** Copies in a short C string, and leaves alone what has been lent. */
  lendName(name: Uint8Array): number {
    copyBytes(this.memory, NAME_START, name, 0, name.length);
    this.memory[NAME_START + name.length] = 0;
    return NAME_START;
  }

  pushName(state: number, name: Uint8Array): void {
    this.api.lua_pushlstring(state, this.lendName(name), name.length);
  }

  pushHostFunction(state: number, name: HostFunctionName): void {
    this.api.lua_pushcclosure(state, FIRST_HOST_FUNCTION + HOST_FUNCTIONS.indexOf(name), 0);
  }

  /** The module gets no file, clock or output: an import that is not named here ends the script. */
  #importsFor(module: WebAssembly.Module, host: HostFunctions): WebAssembly.Imports {
    const fail = (limit: LuaLimitError["limit"]) => () => {
      throw new LuaLimitError(limit);
    };
    const imports: Record<string, WebAssembly.ModuleImports> = {};
    for (const { module: group, name } of WebAssembly.Module.imports(module)) {
      (imports[group] ??= {})[name] = fail("fault");
    }
    Object.assign(imports.env, {
      host_redis_props: (at: number) => void this.memory.fill(0, at, at + 8),
      emscripten_resize_heap: fail("memory"),
      invoke_vii: (slot: number, first: number, second: number) => this.#try(slot, first, second),
      _emscripten_throw_longjmp: () => {
        this.burn(THROW_FUEL);
        throw LONGJMP;
      },
    });
    return { ...imports, host };
  }

  #try(slot: number, first: number, second: number): void {
    const { api } = this;
    const stackPointer = api.stackPointer();
    api.burn(PROTECTED_CALL_FUEL);
    try {
      api.invoke(slot, first, second);
    } catch (error) {
      if (error !== LONGJMP) throw error;
      api._emscripten_stack_restore(stackPointer);
      api.setThrew(1, 0);
    }
  }
}
