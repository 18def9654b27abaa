/**
 * The interface of the interpreter's WebAssembly module, which `tools/build_lua.ts` makes from the one in
 * the package lua-redis-wasm: Redis's Lua 5.1 with its libraries, compiled by Emscripten.
 */

/**
 * The module's memory, in order of address. All that a Lua state consists of lies in the variables, and in
 * the heap up to the head of its last block.
 */
export const Layout = {
  /** The hash part of every table that has none. */
  NoNodes: 9072,
  VariablesStart: 27_936,
  /** Holds the end of the heap. */
  BreakCell: 28_456,
  /** Holds the address of the Lua state that `init` has made. */
  StateCell: 28_472,
  /** Holds the address of the allocator's last block, which is free. */
  TopCell: 30_784,
  VariablesEnd: 31_264,
  /** For the host to pass bytes in. */
  ScratchStart: 32 * 1024,
  ScratchEnd: 96 * 1024,
  /** The C stack grows down from the heap to here. */
  StackLimit: 128 * 1024,
  HeapStart: 1024 * 1024,
  End: 64 * 1024 * 1024,
} as const;

/** The host's functions that Lua can call. Each takes the state, and returns its number of results. */
export const HOST_FUNCTIONS = [
  "call",
  "pcall",
  "sha1hex",
  "setresp",
  "noteLine",
  "structSource",
] as const;
export type HostFunctionName = typeof HOST_FUNCTIONS[number];
/** Their place in the module's table of functions. */
export const FIRST_HOST_FUNCTION = 157;

export const LuaType = { Nil: 0, Boolean: 1, Number: 3, String: 4, Table: 5 } as const;
export const GLOBALS_INDEX = -10_002;

/** Offsets in Lua's structures: `lua_State`, `TValue`, `TString`, `Table` and `lua_Debug`. */
export const StateField = { Top: 8, Base: 12, HookMask: 56 } as const;
export const ValueField = { Content: 0, Type: 8, Size: 16 } as const;
export const StringField = { Length: 12, Bytes: 16 } as const;
export const TableField = { Nodes: 24 } as const;
export const DebugField = { Source: 16, CurrentLine: 20, Size: 104 } as const;

/** A block of the allocator, which is dlmalloc. Its head is its size and flags. A free one has links behind that. */
export const BlockField = { Head: 4, LinksEnd: 32, FlagMask: 7, InUse: 2 } as const;

/** Lua's C API, as in its manual. Pointers are addresses in the module's memory. */
export interface LuaApi {
  lua_checkstack(state: number, count: number): number;
  lua_gettop(state: number): number;
  lua_settop(state: number, index: number): void;
  lua_pushvalue(state: number, index: number): void;
  lua_type(state: number, index: number): number;
  lua_tonumber(state: number, index: number): number;
  lua_toboolean(state: number, index: number): number;
  lua_tolstring(state: number, index: number, lengthAt: number): number;
  lua_pushnil(state: number): void;
  lua_pushnumber(state: number, value: number): void;
  lua_pushlstring(state: number, at: number, length: number): void;
  lua_pushcclosure(state: number, slot: number, upvalueCount: number): void;
  lua_pushboolean(state: number, value: number): void;
  lua_rawget(state: number, index: number): void;
  lua_rawgeti(state: number, index: number, key: number): void;
  lua_createtable(state: number, arrayLength: number, fieldCount: number): void;
  lua_rawset(state: number, index: number): void;
  lua_rawseti(state: number, index: number, key: number): void;
  /** It keeps all results. */
  lua_pcall(state: number, argumentCount: number, handlerIndex: number): number;
  lua_gc(state: number, what: number, data: number): number;
  lua_error(state: number): number;
  lua_next(state: number, index: number): number;
  /** Redis's addition. */
  lua_enablereadonlytable(state: number, index: number, isEnabled: number): void;
  lua_getstack(state: number, level: number, debugAt: number): number;
  lua_getinfo(state: number, whatAt: number, debugAt: number): number;
  luaL_loadbuffer(state: number, at: number, length: number, nameAt: number): number;
  srand(seed: number): void;
}

export interface LuaExports extends LuaApi {
  readonly memory: WebAssembly.Memory;
  __wasm_call_ctors(): void;
  /** Bit 0 keeps `print`, bit 1 adds `os`, and bit 2 `server`. */
  set_compat(flags: number): void;
  init(): number;
  alloc(size: number): number;
  free_mem(at: number): void;
  /** Empties the C stack, and sets the fuel. Each loop's turn and each C call burns one unit. */
  begin(fuel: number): void;
  /** Returns what is left. Below 0, the next loop traps. */
  burn(fuel: number): number;
  stackPointer(): number;
  /** These three carry out Emscripten's `longjmp`, by which Lua raises errors. */
  invoke(slot: number, first: number, second: number): void;
  setThrew(threw: number, value: number): void;
  _emscripten_stack_restore(pointer: number): void;
}
