/**
 * Blocking, as a node sees it. It keeps its own clients' waits in their keys' lines, wherever those are and
 * through any change of primary, and keeps the lines of the keys that it leads.
 */
import type { Reader } from "../../../protocol/bytes.ts";
import { Link } from "../../../protocol/link.ts";
import type { Demand } from "../../../protocol/wait.ts";
import type { Execution, Operation, Updater } from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import type { Peer } from "../../link/peer.ts";
import type { Peers } from "../../link/peers.ts";
import { KeyWait, type KeyWaitHost, type SlotPrimary } from "./key_wait.ts";
import { Lines } from "./lines.ts";
import { WAITER_BYTES_MAX, waiterBytes, WaitMessenger } from "./messenger.ts";

/** Waits that could not join try again this often, and at every new map. */
const RETRY_MS = 500;

/** What the front ends use. */
export interface WaitService {
  /** The node is stopping, and no client should go on waiting. */
  readonly isClosed: boolean;
  /**
   * Null if the node has no room for it, with the `keptBytes` that the caller holds meanwhile. The caller must
   * have it `join`, and in the end `leave`.
   */
  open(
    keyspace: number,
    key: Uint8Array,
    demand: Demand,
    changed: () => void,
    keptBytes: number,
  ): KeyWait | null;
}

export type WaitRouter = Pick<KeyWaitHost, "submit" | "primaryOfSlot">;

export class Waits implements WaitService, KeyWaitHost {
  isClosed = false;
  readonly lines: Lines;
  readonly #context: Context;
  readonly #router: WaitRouter;
  readonly #messenger: WaitMessenger;
  readonly #byTicket = new Map<number, KeyWait>();
  /** Those that must join again, at the next flush or after a while. */
  readonly #displaced = new Set<KeyWait>();
  readonly #failed = new Set<KeyWait>();
  #retryAtMs = 0;
  #lastTicket = 0;
  #byteCount = 0;

  constructor(context: Context, peers: Peers, execution: Execution, router: WaitRouter) {
    this.#context = context;
    this.#router = router;
    this.#messenger = new WaitMessenger(context, peers, (node, opcode, ticket, verdict) => {
      if (opcode === Link.Leave) this.lines.leave({ node, ticket });
      else this.#woken(node, ticket, verdict);
    });
    this.lines = execution.lines = new Lines(context, execution, this.#messenger);
  }

  get nodeId(): number {
    return this.#context.id;
  }

  /** Of this node's clients. */
  get count(): number {
    return this.#byTicket.size;
  }

  open(
    keyspace: number,
    key: Uint8Array,
    demand: Demand,
    changed: () => void,
    keptBytes = 0,
  ): KeyWait | null {
    const byteCount = waiterBytes(key, demand) + keptBytes;
    if (this.#byteCount + byteCount > WAITER_BYTES_MAX) return null;
    const wait = new KeyWait(this, ++this.#lastTicket, keyspace, key, demand, changed, byteCount);
    this.#byteCount += byteCount;
    this.#byTicket.set(wait.ticket, wait);
    return wait;
  }

  close(): void {
    this.isClosed = true;
    for (const wait of this.#byTicket.values()) wait.notify();
  }

  submit(op: Operation): void {
    this.#router.submit(op);
  }

  primaryOfSlot(keyspace: number, slot: number): SlotPrimary | null {
    return this.#router.primaryOfSlot(keyspace, slot);
  }

  failed(wait: KeyWait): void {
    this.#failed.add(wait);
  }

  ended(wait: KeyWait): void {
    this.#byTicket.delete(wait.ticket);
    this.#displaced.delete(wait);
    this.#failed.delete(wait);
    this.#byteCount -= wait.byteCount;
    if (wait.primary !== null) this.#messenger.send(wait.primary.node, Link.Leave, wait.ticket);
  }

  /** Takes a Wake or a Leave. */
  frame(peer: Peer, opcode: number, body: Reader): void {
    this.#messenger.receive(peer.id, opcode, body);
  }

  /** Call it once the router has the new map. */
  install(primaries: readonly Updater[]): void {
    this.lines.install(primaries);
    this.#displaceIf(({ keyspace, slot, primary }) =>
      this.primaryOfSlot(keyspace, slot)?.term !== primary?.term
    );
    this.#retryAtMs = 0;
  }

  linkClosed(peer: Peer): void {
    this.lines.linkClosed(peer.id);
    this.#displaceIf(({ primary }) => primary?.node === peer.id);
  }

  tick(): void {
    this.lines.tick();
    if (this.#context.nowMs < this.#retryAtMs) return;
    this.#retryAtMs = this.#context.nowMs + RETRY_MS;
    for (const wait of this.#failed) this.#displaced.add(wait);
    this.#failed.clear();
  }

  flush(): void {
    if (this.#displaced.size > 0) {
      for (const wait of this.#displaced) wait.join();
      this.#displaced.clear();
    }
    this.lines.flush();
  }

  #displaceIf(test: (wait: KeyWait) => boolean): void {
    for (const wait of this.#byTicket.values()) {
      if (test(wait) && wait.displace()) this.#displaced.add(wait);
    }
    this.#context.requestFlush();
  }

  #woken(from: number, ticket: number, verdict: number): void {
    const wait = this.#byTicket.get(ticket);
    if (wait !== undefined) wait.woken(verdict);
    // A waiter whose operation has timed out here may still have joined there afterwards.
    else if (from !== this.nodeId) this.#messenger.send(from, Link.Leave, ticket);
  }
}
