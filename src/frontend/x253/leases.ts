/** The frames by which a connection keeps leased copies. They overtake all that waits. */
import type { Reader, Writer } from "../../../protocol/bytes.ts";
import { beginFrame, DROPPED_ALL, Opcode, writeNumber } from "../../../protocol/x253.ts";
import type { CacheHolder } from "../../commands/mod.ts";
import type { NodeService } from "./context.ts";

export class Leases {
  readonly holder: CacheHolder;
  readonly #out: Writer;

  /** `out` holds only whole frames, and `wake` has it sent. */
  constructor(service: NodeService, out: Writer, wake: () => void) {
    this.#out = out;
    this.holder = service.openCacheHolder((keyspace, hash) => {
      const lengthAt = beginFrame(out, Opcode.Invalidate);
      out.u32(keyspace);
      out.u32(hash);
      out.endLength(lengthAt);
      wake();
    });
  }

  /** Takes Renew or Dropped. */
  frame(opcode: number, id: number, body: Reader): void {
    const count = body.u32();
    if (opcode === Opcode.Dropped && count === DROPPED_ALL) return this.holder.close(true);
    this.holder.acknowledge(count);
    if (opcode === Opcode.Renew) writeNumber(this.#out, Opcode.Lease, id, this.holder.renew());
  }
}
