/**
 * One connection's lease on the copies that it has been lent. Reads renew it, so that of an idle
 * client lapses and delays no write. A lapsed lease may be taken up again with its copies, because
 * the server's answer comes behind every invalidation that it has sent.
 */
import type { Reader } from "../../protocol/bytes.ts";
import { ALL_KEYS } from "../../protocol/cache.ts";
import { DROPPED_ALL, Opcode, writeNumber } from "../../protocol/x253.ts";
import { type Connection, expectReply } from "./connection.ts";

export interface LeaseOwner {
  /** Asks for the connection to be flushed at the end of this turn. */
  wake(): void;
  invalidated(hash: number): void;
}

export class Lease {
  /** Grows whenever all the connection's copies become void. */
  generation = 0;
  readonly #connection: Connection;
  readonly #owner: LeaseOwner;
  #isUsed = false;
  #untilMs = -Infinity;
  /** The monotonic clock stands still while the machine sleeps, so the date has a veto. */
  #untilWallMs = -Infinity;
  /** Infinity while a renewal is under way, and after the end. */
  #renewAtMs = -Infinity;
  #invalidationCount = 0;

  constructor(connection: Connection, owner: LeaseOwner) {
    this.#connection = connection;
    this.#owner = owner;
  }

  holds(nowMs: number): boolean {
    return nowMs < this.#untilMs && Date.now() < this.#untilWallMs;
  }

  /** Asks for more time if half has gone. `nowMs` is no later than the request's departure. */
  renew(nowMs: number): void {
    if (nowMs < this.#renewAtMs) return;
    const wallMs = Date.now();
    const connection = this.#connection;
    this.#isUsed = true;
    this.#renewAtMs = Infinity;
    const lengthAt = connection.begin(Opcode.Renew, (opcode, body) => {
      // A node that lends nothing still answers reads.
      if (opcode !== Opcode.Error) expectReply(Opcode.Lease, opcode, body);
      const leaseMs = opcode === Opcode.Error ? 0 : body.u32();
      this.#untilMs = Math.max(this.#untilMs, nowMs + leaseMs);
      this.#untilWallMs = Math.max(this.#untilWallMs, wallMs + leaseMs);
      this.#renewAtMs = nowMs + leaseMs / 2;
    });
    connection.out.u32(this.#invalidationCount);
    connection.out.endLength(lengthAt);
    this.#owner.wake();
  }

  /** A client has one keyspace, so the one that an invalidation names is of no interest. */
  invalidate(body: Reader): void {
    for (; !body.done; this.#invalidationCount++) {
      body.u32();
      const hash = body.u32();
      if (hash === ALL_KEYS) this.generation++;
      else this.#owner.invalidated(hash);
    }
    // The count has 32 bits on the wire, and a new connection starts it again.
    if (this.#invalidationCount >= DROPPED_ALL) return this.#connection.break("it is worn out");
    writeNumber(this.#connection.out, Opcode.Dropped, 0, this.#invalidationCount);
    this.#owner.wake();
  }

  /** Voids the copies and says so, which spares writers the rest of the lease. */
  end(): void {
    this.generation++;
    this.#untilMs = -Infinity;
    this.#renewAtMs = Infinity;
    if (!this.#isUsed) return;
    // What has not been written yet stays unwritten.
    this.#connection.out.length = 0;
    writeNumber(this.#connection.out, Opcode.Dropped, 0, DROPPED_ALL);
    this.#connection.flush();
  }
}
