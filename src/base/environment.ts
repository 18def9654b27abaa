/**
 * What a state machine gets in place of I/O. `src/io` implements it on real sockets and clocks, and
 * the simulator on its own.
 */

import type { Sink } from "../../protocol/bytes.ts";
import type { Release } from "../../protocol/release.ts";

/** How often the host calls {@link Machine.tick}. */
export const TICK_MS = 20;

/** An ordered byte stream. No method calls its handler before it returns. */
export interface Socket extends Sink {
  /** Bytes written that the system has not taken yet. */
  readonly pendingBytes: number;
  /** Sends what it can and closes. The handler hears nothing more. */
  close(): void;
}

export interface SocketHandler {
  /** The handler may keep views of the bytes. If it returns true it has not, and they may change. */
  received(bytes: Uint8Array): boolean | void;
  /** The connection ended or could not be made. */
  closed(cause: string): void;
}

export type LogLevel = "debug" | "info" | "warn" | "error";

export interface Environment {
  /** What this process runs. The simulator mixes releases. */
  readonly release: Release;
  /** Monotonic. */
  nowMs(): number;
  /** Unix time, for expiry and request stamps. Safety never depends on it. */
  wallMs(): number;
  /** The processor time that this thread has used. It takes a system call. */
  cpuMs(): number;
  /** Uniform in [0, 1), and not predictable from outside. */
  random(): number;
  dial(address: string, handler: SocketHandler): Socket;
  /** Asks for one call of {@link Machine.flush} after this turn's I/O has been handled. */
  requestFlush(): void;
  log(level: LogLevel, message: string): void;
}

export interface Machine {
  /** Takes over an incoming link. The host then passes on all its bytes, the first included. */
  accept(socket: Socket): SocketHandler;
  tick(): void;
  flush(): void;
}
