/** Passes a client's connection on to another server, byte for byte. A standby coordinator does so. */
import type { ClientConnection, Session } from "../../frontend/session.ts";
import { dial, type TlsFiles } from "./transport.ts";
import { Wire } from "./wire.ts";

/** Either direction is paused while this much waits. */
const PENDING_BYTES_MAX = 256 * 1024;

export function relay(near: ClientConnection, address: string, tls: TlsFiles | null): Session {
  const far: Wire = new Wire((onread) => dial(address, tls, onread), {
    received(bytes, start, end) {
      near.write(bytes.subarray(start, end));
      if (near.pendingBytes > PENDING_BYTES_MAX) far.pauseReading();
    },
    halfClosed: () => near.end(),
    drained: () => near.resumeReading(),
    closed: () => near.end(),
  });
  return {
    received(bytes, start, end) {
      far.write(bytes.subarray(start, end));
      if (far.pendingBytes > PENDING_BYTES_MAX) near.pauseReading();
      return false;
    },
    halfClosed: () => far.halfClose(),
    drained: () => far.resumeReading(),
    closed: () => far.destroy(),
    flush() {},
    tick() {},
    busy: false,
    unfinishedBytes: 0,
    account: null,
  };
}
