/**
 * Clients' connections, of every protocol. They share one budget, and wait when it is full.
 *
 * A client is dropped only for its own slowness, and only while memory is short. It is slow if it
 * has a reply to read or a request to finish, and passes less than 64 KiB in a second. Time spent
 * waiting for the cluster or for the budget does not count.
 */
import { TICK_MS } from "../../base/environment.ts";
import { Budget } from "../../frontend/budget.ts";
import {
  type ClientConnection,
  type ConnectionCounters,
  type Limits,
  type Session,
  SESSION_TICK_MS,
} from "../../frontend/session.ts";
import { noteRelease } from "../os/garbage.ts";
import { Outbox } from "./outbox.ts";
import type { Wire, WireListener } from "./wire.ts";

const SLOW_MS = 1000;
const MOVING_BYTES = 64 * 1024;
/**
 * For a client that only keeps others' windows narrow. The system reports a slow reader's progress
 * seconds apart.
 */
const PATIENT_MS = 5000;
/** After its session has ended, a client that is slow for this long is not sent the rest. */
const LINGER_MS = 10_000;
/** Clients that owe less are never slow: their number bounds what they hold. */
const SMALL_BYTES = 16 * 1024;
/** Slow clients may hold this share of the budget between them, since dropping them frees little. */
const SLOW_SHARE = 1 / 4;
/** How often clients are looked at while the budget is tight. */
const TIGHT_AUDIT_MS = 100;

export interface Protocol {
  open(connection: ClientConnection): Session;
  /** Its own way to say that the server has too many connections. */
  readonly busyReply: Uint8Array;
}

class ClientSocket implements ClientConnection, WireListener {
  readonly wire: Wire;
  readonly budget: Budget;
  readonly remoteHost: string;
  readonly session: Session;
  isEnding = false;
  /** For how long it has been slow, as of the last audit. */
  slowMs = 0;
  readonly #all: Clients;
  readonly #outbox: Outbox;
  #isGone = false;
  /** Every request asks what is pending, and the answer lies four objects away. */
  #mayHavePending = false;
  #receivedBytes = 0;
  /** Bytes received and sent, and the time, when it was first seen to owe something and not move. */
  #passedBytes = 0;
  #stoppedAtMs = Infinity;

  constructor(all: Clients, wire: Wire, protocol: Protocol) {
    this.#all = all;
    this.#outbox = new Outbox(wire);
    this.wire = wire;
    this.budget = all.budget;
    this.remoteHost = wire.remoteHost;
    this.session = protocol.open(this);
  }

  /** What is held until the client reads, or sends more. */
  get owedBytes(): number {
    return this.pendingBytes + this.session.unfinishedBytes;
  }

  get chargedBytes(): number {
    return this.session.account?.bytes ?? this.owedBytes;
  }

  get pendingBytes(): number {
    if (!this.#mayHavePending) return 0;
    const byteCount = this.#isGone ? 0 : this.#outbox.pendingBytes;
    this.#mayHavePending = byteCount > 0;
    return byteCount;
  }

  get remoteAddress(): string {
    return this.wire.remoteAddress;
  }

  get localAddress(): string {
    return this.wire.localAddress;
  }

  write(bytes: Uint8Array): void {
    if (this.isEnding) return;
    this.#all.counters.sentBytes += bytes.length;
    this.#mayHavePending = true;
    this.#outbox.write(bytes);
  }

  offer(bytes: Uint8Array, length: number): number {
    const count = this.#outbox.offer(bytes, length);
    this.#all.counters.sentBytes += count;
    return count;
  }

  pauseReading(): void {
    if (!this.isEnding) this.wire.pauseReading();
  }

  resumeReading(): void {
    this.wire.resumeReading();
  }

  end(): void {
    this.isEnding = true;
    if (this.#outbox.isEmpty) this.wire.end();
    else this.wire.resumeReading();
  }

  received(bytes: Uint8Array, start: number, end: number): boolean {
    if (this.isEnding) return true;
    this.#receivedBytes += end - start;
    this.#all.counters.receivedBytes += end - start;
    const isSpent = this.session.received(bytes, start, end, this.#all.lastToSend !== this);
    this.#all.lastToSend = this;
    return isSpent;
  }

  halfClosed(): void {
    if (!this.isEnding) this.session.halfClosed();
  }

  drained(): void {
    this.#outbox.feed();
    this.session.account?.update();
    if (!this.#outbox.isEmpty) return;
    if (this.isEnding) this.wire.end();
    else this.session.drained();
  }

  closed(): void {
    if (this.#isGone) return;
    this.#isGone = this.isEnding = true;
    this.#outbox.clear();
    this.#all.forget(this);
    this.session.closed();
  }

  drop(): void {
    this.wire.destroy();
    this.closed();
  }

  cutOff(reason: string): void {
    if (!this.#isGone) this.#all.dropSlow(this, reason);
  }

  audit(nowMs: number): void {
    const { wire } = this;
    const passedBytes = this.#receivedBytes + wire.writtenBytes - wire.pendingBytes;
    this.session.account?.update();
    if (this.owedBytes < SMALL_BYTES) this.#stoppedAtMs = Infinity;
    else if (this.#stoppedAtMs === Infinity || passedBytes - this.#passedBytes >= MOVING_BYTES) {
      this.#passedBytes = passedBytes;
      this.#stoppedAtMs = nowMs;
    }
    this.slowMs = Math.max(nowMs - this.#stoppedAtMs, 0);
  }
}

export class Clients {
  readonly counters: ConnectionCounters = {
    open: 0,
    accepted: 0,
    refused: 0,
    dropped: 0,
    heldBytes: 0,
    receivedBytes: 0,
    sentBytes: 0,
  };
  readonly limits: Limits;
  readonly budget: Budget;
  lastToSend: ClientSocket | null = null;
  readonly #warn: (message: string) => void;
  readonly #open = new Set<ClientSocket>();
  readonly #countByHost = new Map<string, number>();
  /** Counted in ticks, so that a time for which this process stood still is held against nobody. */
  #nowMs = 0;

  constructor(limits: Limits, warn: (message: string) => void) {
    this.limits = { ...limits };
    this.budget = new Budget(this.limits);
    this.#warn = warn;
  }

  get areBusy(): boolean {
    return [...this.#open].some(({ session }) => session.busy);
  }

  /** Whether an IP address has completed a TCP handshake, and so is not forged. */
  hasConnectionFrom(host: string): boolean {
    return this.#countByHost.has(host);
  }

  admit(wire: Wire, protocol: Protocol): void {
    const { counters } = this;
    if (counters.open >= this.limits.connectionsMax) {
      counters.refused++;
      wire.write(protocol.busyReply);
      return wire.end();
    }
    const client = wire.listener = new ClientSocket(this, wire, protocol);
    counters.accepted++;
    counters.open = this.#open.add(client).size;
    this.#countByHost.set(client.remoteHost, (this.#countByHost.get(client.remoteHost) ?? 0) + 1);
  }

  forget(client: ClientSocket): void {
    if (!this.#open.delete(client)) return;
    if (this.lastToSend === client) this.lastToSend = null;
    this.counters.open = this.#open.size;
    const others = (this.#countByHost.get(client.remoteHost) ?? 1) - 1;
    if (others === 0) this.#countByHost.delete(client.remoteHost);
    else this.#countByHost.set(client.remoteHost, others);
  }

  /** Call it every {@link TICK_MS}. */
  tick(): void {
    const nowMs = this.#nowMs += TICK_MS;
    this.budget.tick(TICK_MS);
    const isSessionsTurn = nowMs % SESSION_TICK_MS === 0;
    if (isSessionsTurn) { for (const { session } of this.#open) session.tick(); }
    if (isSessionsTurn || (this.budget.isTight && nowMs % TIGHT_AUDIT_MS === 0)) this.#audit();
    this.counters.heldBytes = this.budget.heldBytes;
    noteRelease(this.budget.releasedBytes);
    this.budget.releasedBytes = 0;
  }

  endAll(): void {
    for (const client of this.#open) client.end();
  }

  dropSlow(client: ClientSocket, reason = "clients have filled --max-in-flight"): void {
    this.counters.dropped++;
    this.#warn(`dropped a slow connection from ${client.remoteHost}: ${reason}`);
    client.drop();
  }

  #audit(): void {
    const { budget, limits: { totalBytesMax, frameTimeoutMs } } = this;
    const { hasWaiters, overdrawn, overdrawnMs } = budget;
    const slow = [];
    for (const client of this.#open) {
      client.audit(this.#nowMs);
      const { slowMs } = client;
      if (client.isEnding && slowMs >= LINGER_MS) client.drop();
      else if (overdrawn !== null && client.session.account === overdrawn) {
        // However steadily it moves, it keeps the others waiting only for so long.
        const isOverdue = overdrawnMs >= frameTimeoutMs && client.owedBytes >= SMALL_BYTES;
        if (hasWaiters ? isOverdue || slowMs >= SLOW_MS : slowMs >= frameTimeoutMs) {
          this.dropSlow(client);
        }
      } else if (slowMs >= SLOW_MS) slow.push(client);
    }
    let slowBytes = slow.reduce((sum, client) => sum + client.chargedBytes, 0);
    for (const client of slow.sort((a, b) => b.chargedBytes - a.chargedBytes)) {
      if (slowBytes <= totalBytesMax * SLOW_SHARE) return;
      const isFull = hasWaiters || budget.sharedBytes > totalBytesMax;
      if (!isFull && !(budget.isTight && client.slowMs >= PATIENT_MS)) continue;
      slowBytes -= client.chargedBytes;
      this.dropSlow(client);
    }
  }
}
