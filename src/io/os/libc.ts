/** Calls into the C library, for what Node's own modules lack. */
import process from "node:process";

/** The part of `node:ffi` that is used here. */
export interface Ffi {
  /** A null library is the process itself. */
  dlopen<Functions>(
    library: null,
    signatures: Record<keyof Functions, object>,
  ): { functions: Functions };
  getInt32(pointer: bigint): number;
}

/** `node:ffi` is experimental, so only the binary for Linux relies on it: its Node is pinned. */
export function loadFfi(): Ffi | null {
  const isBinary = process.getBuiltinModule?.("node:sea")?.isSea() === true;
  if (!isBinary || process.platform !== "linux") return null;
  return process.getBuiltinModule("node:ffi") as Ffi;
}
