/**
 * Plain TCP without Node's streams, which cost more than a small request does. Reads land in one
 * shared buffer and writes go straight to the descriptor. This reaches for the socket's handle, which
 * is not a public interface, so it is used only where that is found as expected.
 */
import { Buffer } from "node:buffer";
import { writeSync } from "node:fs";
import { type OnReadOpts, Socket } from "node:net";
import process from "node:process";
import { copyBytes, NO_BYTES, ViewedBytes } from "../../../protocol/bytes.ts";

const READ_BYTES_MAX = 64 * 1024;
const SLAB_BYTES = 2 * READ_BYTES_MAX;
export const IS_SUPPORTED = process.platform !== "win32" && !("deno" in process.versions);

interface Internals {
  encrypted?: boolean;
  _handle: { fd?: number; knownFd?: number; useUserBuffer?: unknown } | null;
}

const landing = new ViewedBytes(READ_BYTES_MAX);
let slab = NO_BYTES;
let slabAt = 0;

/** For a socket's `onread`. `received` gets a range, and returns true if it keeps nothing of it. */
export function readInto(
  received: (bytes: Uint8Array, start: number, end: number) => boolean,
): OnReadOpts {
  const callback = (length: number): boolean => {
    if (length > slab.length - slabAt) {
      slab = new ViewedBytes(Buffer.allocUnsafeSlow(SLAB_BYTES).buffer);
      slabAt = 0;
    }
    const start = slabAt;
    copyBytes(slab, start, landing, 0, length);
    slabAt += length;
    if (received(slab, start, slabAt)) slabAt = start;
    return true;
  };
  return { buffer: landing, callback };
}

export function canGoDirect(socket: Socket): boolean {
  const { encrypted, _handle: handle } = socket as unknown as Internals;
  return IS_SUPPORTED && !encrypted && typeof handle?.useUserBuffer === "function";
}

/** A server gives no way to ask for `onread`, so the handle of a paused socket moves to a new one. */
export function adopt(accepted: Socket, onread: OnReadOpts): Socket {
  const internals = accepted as unknown as Internals;
  const options = { handle: internals._handle, onread, allowHalfOpen: true };
  internals._handle = null;
  // The server counts the first socket until it is destroyed.
  return new Socket(options).once("close", () => accepted.destroy());
}

/** How many bytes the system took at once. A failure is left for the stream to meet and report. */
export function writeDirect(socket: Socket, bytes: Uint8Array, length: number): number {
  const { _handle: handle } = socket as unknown as Internals;
  if (handle === null || socket.connecting || socket.writableLength > 0) return 0;
  // Asking the handle is a call into C++. A socket drops its handle before it closes the descriptor.
  const descriptor = handle.knownFd ??= handle.fd ?? -1;
  if (descriptor < 0) return 0;
  try {
    return writeSync(descriptor, bytes, 0, length);
  } catch {
    return 0;
  }
}
