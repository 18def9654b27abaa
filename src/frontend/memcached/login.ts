/** A connection's rights to the port's keyspace. Only the secret counts, and any user name will do. */
import { Access, type Gate } from "../access.ts";
import type { FrontendContext } from "../session.ts";
import type { Counters } from "./stats.ts";

/** The longest line, and the longest value, of a connection that must log in first. */
export const STRANGER_BYTES_MAX = 4096;
export const READ_ONLY = "this login may only read";

export class MemcachedLogin {
  /** The port serves nobody who has not logged in. */
  readonly isRequired: boolean;
  #access: Access;
  readonly #gate: Gate;
  readonly #context: FrontendContext;
  readonly #counters: Counters;

  constructor(context: FrontendContext, gate: Gate, counters: Counters) {
    this.#context = context;
    this.#counters = counters;
    this.#gate = gate;
    this.#access = gate.anonymous.access(context.memcachedKeyspace);
    this.isRequired = this.isNeeded;
  }

  get isNeeded(): boolean {
    return this.#access === Access.None;
  }

  get mayWrite(): boolean {
    return this.#access === Access.Write;
  }

  get valueBytesMax(): number {
    return this.isNeeded ? STRANGER_BYTES_MAX : this.#context.limits.valueBytesMax;
  }

  /**
   * Null stands for a malformed login. After a failure the caller ends the connection, so that each
   * guess costs a new one.
   */
  attempt(secret: Uint8Array | null): boolean {
    const rights = secret && this.#gate.login(secret);
    this.#access = rights?.access(this.#context.memcachedKeyspace) ?? Access.None;
    this.#counters.auth_cmds++;
    if (this.isNeeded) this.#counters.auth_errors++;
    return !this.isNeeded;
  }
}
