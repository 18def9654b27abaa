/**
 * Makes src/lua/lua_binary.ts from the WebAssembly module of the package lua-redis-wasm. The result is
 * committed, so that running Weft needs no compiler and reads no file.
 *
 * As shipped, that module compiles a script at every call, and cannot be stopped inside a C function or a
 * `pcall`. So this exports its C API, makes every loop burn fuel, and bounds its stack. It also widens
 * the integers that Redis, on a 64-bit machine, has wider.
 */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { deflateRawSync } from "node:zlib";
import binaryen from "assemblyscript/binaryen";
import { FIRST_HOST_FUNCTION, HOST_FUNCTIONS, Layout, type LuaApi } from "../src/lua/abi.ts";

const DIST = dirname(createRequire(import.meta.url).resolve("lua-redis-wasm"));
const OUTPUT_URL = new URL("../src/lua/lua_binary.ts", import.meta.url);

/**
 * The module has no symbols. The numbers below, and the addresses in `abi.ts`, were read from a disassembly
 * of the build with this SHA-256. Its functions are in the order of Lua's source files.
 */
const KNOWN_BUILD = "c95b450f963b03479fe34da98bfecff67f277708dff89893ce2e40f898a0b42a";
const FUNCTIONS: Record<keyof LuaApi, number> = {
  lua_checkstack: 32,
  lua_gettop: 35,
  lua_settop: 36,
  lua_pushvalue: 40,
  lua_type: 41,
  lua_tonumber: 46,
  lua_toboolean: 48,
  lua_tolstring: 49,
  lua_pushnil: 53,
  lua_pushnumber: 54,
  lua_pushlstring: 56,
  lua_pushcclosure: 59,
  lua_pushboolean: 60,
  lua_rawget: 65,
  lua_rawgeti: 66,
  lua_createtable: 67,
  lua_rawset: 71,
  lua_rawseti: 72,
  lua_pcall: 76,
  lua_gc: 79,
  lua_error: 80,
  lua_next: 81,
  lua_enablereadonlytable: 85,
  lua_getstack: 116,
  lua_getinfo: 117,
  luaL_loadbuffer: 243,
  srand: 446,
};
const NAMES: Record<string, string | number> = {
  STACK_POINTER: "$global$0",
  SPRINTF: "$450",
  SIPRINTF: "$449",
  STRTOD: "$469",
  STRTOUL: "$470",
  TONUMBER: "$272",
  STR_FORMAT: "$302",
  /** The address of "%.14g". */
  NUMBER_FORMAT: 4307,
  HEAP_START: Layout.HeapStart,
  STACK_LIMIT: Layout.StackLimit,
};

const BURN = "(global.set $fuel (i32.sub (global.get $fuel) (i32.const 1)))";
const CHECK = "(if (i32.lt_s (global.get $fuel) (i32.const 0)) (then (unreachable)))";

/** Within one function, or everywhere, has an instruction call one of the additions instead. */
const REDIRECTS: [within: string | number | null, instruction: string, addition: string][] = [
  [null, "memory.copy", "$copy"],
  [null, "memory.fill", "$fill"],
  [null, `global.set ${NAMES.STACK_POINTER}`, "$setStackPointer"],
  [null, `call ${NAMES.SPRINTF}`, "$sprintf"],
  [null, `call ${NAMES.STRTOD}`, "$strtod"],
  [NAMES.STR_FORMAT, "i32.trunc_sat_f64_s", "$keepWide"],
  [NAMES.STR_FORMAT, "i32.trunc_sat_f64_u", "$keepWide"],
  [NAMES.STR_FORMAT, `call ${NAMES.SIPRINTF}`, "$formatWide"],
  [NAMES.TONUMBER, `call ${NAMES.STRTOUL}`, "$parseWide"],
  [NAMES.TONUMBER, "f64.convert_i32_u", "$takeWide"],
];

function instrumentFunction(text: string, name: string): string {
  for (const [within, instruction, addition] of REDIRECTS) {
    if (within !== null && within !== name) continue;
    text = text.replaceAll(`(${instruction}\n`, () => `(call ${addition}\n`);
  }
  return text
    .replace(/\(loop \S+/g, (head) => `${head} ${BURN} ${CHECK}`)
    .replace(/^.*\n(?: {2}\(local .*\n)*/, (head) => `${head} ${BURN}\n`);
}

function instrument(text: string): string {
  const tableSize = FIRST_HOST_FUNCTION + HOST_FUNCTIONS.length;
  const imports = HOST_FUNCTIONS.map((name) =>
    `(import "host" "${name}" (func $${name} (param i32) (result i32)))`
  );
  const slots = HOST_FUNCTIONS.map((name) => `$${name}`).join(" ");
  const additions = [
    readFileSync(new URL("lua_additions.wat", import.meta.url), "utf8")
      .replace(/\b[A-Z_]{6,}\b/g, (name) => `${NAMES[name]}`),
    `(elem (i32.const ${FIRST_HOST_FUNCTION}) ${slots})`,
    ...Object.entries(FUNCTIONS).map(([name, number]) => `(export "${name}" (func $${number}))`),
  ];
  return text
    .replace(/^ \(export "(?:eval\w*|reset|set_limits|__indirect_function_table)".*\n/gm, "")
    .replace(/^ \(func (\S+)[^]*?^ \)\n/gm, instrumentFunction)
    .replace(/\(table (\S+) \d+ \d+/, (_, name) => `(table ${name} ${tableSize} ${tableSize}`)
    .replace("(module", () => `(module ${imports.join("\n")}`)
    .replace(/\)\s*$/, () => `${additions.join("\n")})`);
}

export function buildLuaModule(): Uint8Array {
  const shipped = readFileSync(join(DIST, "redis_lua.wasm"));
  if (createHash("sha256").update(shipped).digest("hex") !== KNOWN_BUILD) {
    throw new Error("lua-redis-wasm has another build; find its functions and addresses again");
  }
  const module = binaryen.parseText(instrument(binaryen.readBinary(shipped).emitText()));
  const { BulkMemory, BulkMemoryOpt, MutableGlobals, NontrappingFPToInt, SignExt } =
    binaryen.Features;
  module.setFeatures(BulkMemory | BulkMemoryOpt | MutableGlobals | NontrappingFPToInt | SignExt);
  if (!module.validate()) throw new Error("the instrumented module is not valid");
  // Node 20 inlines nothing by itself.
  binaryen.setAlwaysInlineMaxSize(16);
  module.runPasses(["remove-unused-module-elements", "inlining"]);
  return module.emitBinary();
}

/** As a comment that bundlers keep. */
function licences(): string {
  const notices = ["LICENSE", "THIRD_PARTY_NOTICES.md"].map((name) =>
    readFileSync(join(DIST, "..", name), "utf8")
  );
  const holders = notices.join("\n").match(/Copyright \([cC]\) .*/g)!;
  const terms = notices[0].slice(notices[0].indexOf("Permission")).trim().split("\n");
  const lines = ["Copyright (C) 1994-2012 Lua.org, PUC-Rio.", ...holders, "", ...terms];
  return `/*!\n${lines.map((line) => ` * ${line}`.trimEnd()).join("\n")}\n */`;
}

if (import.meta.main) {
  const base64 = Buffer.from(deflateRawSync(buildLuaModule(), { level: 9 })).toString("base64");
  writeFileSync(
    OUTPUT_URL,
    `// Generated by \`deno task lua\`. Do not edit.

${licences()}
export const DEFLATED_MODULE_BASE64: string =
  "${base64}";
`,
  );
}
