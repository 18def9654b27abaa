/** A script's source, and what its first line may declare. */
import { createHash } from "node:crypto";
import { latin1Of } from "../../protocol/bytes.ts";

export const SOURCE_BYTES_MAX = 1024 * 1024;
export const SHA_LENGTH = 40;

const SHEBANG_BYTES_MAX = 1024;
/** Only the first means anything here. */
const FLAGS = ["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];

/** An error in a script, which does not compile or has thrown something. Its text starts with a code. */
export class LuaError extends Error {
  constructor(message: string, readonly line = 0) {
    super(message);
  }
}

export interface Script {
  /** In lower case. */
  readonly sha: string;
  readonly source: Uint8Array;
}

export interface Shebang {
  /** The code starts with the line's end, so that its lines keep their numbers. */
  codeStart: number;
  isReadOnly: boolean;
}

export function sha1Of(bytes: Uint8Array): string {
  return createHash("sha1").update(bytes).digest("hex");
}

/** Reads a line such as `#!lua flags=no-writes`, or throws a `LuaError`. */
export function readShebang(source: Uint8Array): Shebang {
  const head = latin1Of(source, 0, Math.min(source.length, SHEBANG_BYTES_MAX));
  if (!head.startsWith("#!")) return { codeStart: 0, isReadOnly: false };
  const codeStart = head.indexOf("\n");
  if (codeStart < 0) throw new LuaError("ERR Invalid script shebang");
  const [engine, ...options] = head.slice(0, codeStart).trim().split(/\s+/);
  if (engine !== "#!lua") throw new LuaError(`ERR Unexpected engine in script shebang: ${engine}`);
  const flags = options.flatMap((option) => {
    if (!option.startsWith("flags=")) {
      throw new LuaError(`ERR Unknown lua shebang option: ${option}`);
    }
    return option === "flags=" ? [] : option.slice("flags=".length).split(",");
  });
  const unknown = flags.find((flag) => !FLAGS.includes(flag));
  if (unknown !== undefined) {
    throw new LuaError(`ERR Unexpected flag in script shebang: ${unknown}`);
  }
  return { codeStart, isReadOnly: flags.includes(FLAGS[0]) };
}
