/** Lua 5.1 as Redis 7.0 offers it to scripts, in a sandbox. It knows nothing of keys or commands. */
export { type CompiledScript, interpreter, type LuaHost } from "./interpreter.ts";
export { LuaLimitError } from "./machine.ts";
export { LuaError, type Script, SOURCE_BYTES_MAX } from "./script.ts";
export { ScriptCache } from "./script_cache.ts";
export { ReplyTooLargeError } from "./to_resp.ts";
