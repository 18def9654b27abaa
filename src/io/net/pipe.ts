/**
 * A link within one process, between a node and its embedded coordinator. The advertised address may
 * not lead back here, as behind port forwarding.
 */
import { setImmediate } from "node:timers";
import type { Socket, SocketHandler } from "../../base/environment.ts";

class PipeEnd implements Socket {
  readonly pendingBytes = 0;
  handler: SocketHandler | null = null;
  other: PipeEnd = this;

  write(bytes: Uint8Array): void {
    if (this.handler !== null) setImmediate(() => this.other.handler?.received(bytes));
  }

  close(): void {
    this.handler = null;
    setImmediate(() => {
      const { handler } = this.other;
      this.other.handler = null;
      handler?.closed("closed by the other end");
    });
  }
}

export function pipe(handler: SocketHandler, accept: (far: Socket) => SocketHandler): Socket {
  const near = new PipeEnd();
  const far = near.other = new PipeEnd();
  far.other = near;
  near.handler = handler;
  far.handler = accept(far);
  return near;
}
