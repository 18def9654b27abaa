/** Carries Wake and Leave between a waiter's node and its key's primary, which may be the same node. */
import type { Reader } from "../../../protocol/bytes.ts";
import { beginFrame } from "../../../protocol/link.ts";
import type { Demand } from "../../../protocol/wait.ts";
import type { Context } from "../../link/context.ts";
import type { Peers } from "../../link/peers.ts";

/** What a node may hold for its own clients' waits, and as much again for the lines that it keeps. */
export const WAITER_BYTES_MAX = 64 * 1024 * 1024;
const WAITER_BYTES = 512;
const LINK_VERSION = 3;

export function waiterBytes(key: Uint8Array, { group }: Demand): number {
  return WAITER_BYTES + key.length + (group?.length ?? 0);
}

export type Recipient = (from: number, opcode: number, ticket: number, verdict: number) => void;

export class WaitMessenger {
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #deliver: Recipient;

  constructor(context: Context, peers: Peers, deliver: Recipient) {
    this.#context = context;
    this.#peers = peers;
    this.#deliver = deliver;
  }

  reaches(node: number): boolean {
    return node === this.#context.id || (this.#peers.get(node)?.version ?? 0) >= LINK_VERSION;
  }

  isResponsive(node: number): boolean {
    return node === this.#context.id || this.#peers.get(node)?.isSilent === false;
  }

  /** It is lost only with the link, and then both ends start again. */
  send(node: number, opcode: number, ticket: number, verdict = 0): void {
    if (node === this.#context.id) return this.#deliver(node, opcode, ticket, verdict);
    if (!this.reaches(node)) return;
    const { out } = this.#peers.get(node)!;
    const frame = beginFrame(out, opcode);
    out.f64(ticket);
    out.u8(verdict);
    out.endLength(frame);
  }

  receive(from: number, opcode: number, body: Reader): void {
    this.#deliver(from, opcode, body.f64(), body.u8());
  }
}
