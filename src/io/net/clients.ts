/**
 * Clients' connections, of every protocol, and the limit on what they hold together.
 *
 * Above half that limit, each connection's window narrows. Above all of it, those that hold the most
 * are dropped if they have stopped moving; above twice, even if they have not. The one largest
 * holder that moves is not counted, so a value of any allowed size always gets through.
 */
import {
  type Connection,
  type ConnectionCounters,
  type Limits,
  type Session,
  SESSION_TICK_MS,
} from "../../frontend/session.ts";
import type { Wire, WireListener } from "./wire.ts";

const NARROW_WINDOW_BYTES = 64 * 1024;
/** A connection has stopped moving if it takes this long to pass {@link MOVING_BYTES}. */
const STALLED_MS = 1000;
const MOVING_BYTES = 64 * 1024;
/** Connections that hold less are never dropped: their number bounds them. */
const SMALL_BYTES = 16 * 1024;

export interface Protocol {
  open(connection: Connection): Session;
  /** Its own way to say that the server has too many connections. */
  readonly busyReply: Uint8Array;
}

class Client implements Connection, WireListener {
  readonly wire: Wire;
  readonly remoteHost: string;
  readonly session: Session;
  /** Bytes received, and when those and the bytes sent last grew by {@link MOVING_BYTES}. */
  receivedBytes = 0;
  passedBytes = 0;
  movedAtMs = performance.now();
  readonly #all: Clients;

  constructor(all: Clients, wire: Wire, protocol: Protocol) {
    this.#all = all;
    this.wire = wire;
    this.remoteHost = wire.remoteHost;
    this.session = protocol.open(this);
  }

  get heldBytes(): number {
    return this.session.heldBytes + this.wire.pendingBytes;
  }

  get pendingBytes(): number {
    return this.wire.pendingBytes;
  }

  get remoteAddress(): string {
    return this.wire.remoteAddress;
  }

  get localAddress(): string {
    return this.wire.localAddress;
  }

  write(bytes: Uint8Array): void {
    this.#all.counters.sentBytes += bytes.length;
    this.wire.write(bytes);
    this.#all.passed(bytes.length);
  }

  offer(bytes: Uint8Array, length: number): number {
    const count = this.wire.offer(bytes, length);
    this.#all.counters.sentBytes += count;
    return count;
  }

  pauseReading(): void {
    this.wire.pauseReading();
  }

  resumeReading(): void {
    this.wire.resumeReading();
  }

  end(): void {
    this.wire.end();
  }

  received(bytes: Uint8Array): boolean {
    this.receivedBytes += bytes.length;
    this.#all.counters.receivedBytes += bytes.length;
    const isSpent = this.session.received(bytes, this.#all.lastToSend !== this);
    this.#all.lastToSend = this;
    this.#all.passed(bytes.length);
    return isSpent;
  }

  halfClosed(): void {
    this.session.halfClosed();
  }

  drained(): void {
    this.session.drained();
  }

  closed(): void {
    this.#all.forget(this);
    this.session.closed();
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
  lastToSend: Client | null = null;
  readonly #windowBytes: number;
  readonly #warn: (message: string) => void;
  readonly #open = new Set<Client>();
  readonly #countByHost = new Map<string, number>();
  #passedBytes = 0;
  #tickedAtMs = 0;

  constructor(limits: Limits, warn: (message: string) => void) {
    this.limits = { ...limits };
    this.#windowBytes = limits.windowBytes;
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
    const client = wire.listener = new Client(this, wire, protocol);
    counters.accepted++;
    counters.open = this.#open.add(client).size;
    this.#countByHost.set(client.remoteHost, (this.#countByHost.get(client.remoteHost) ?? 0) + 1);
  }

  forget(client: Client): void {
    if (!this.#open.delete(client)) return;
    if (this.lastToSend === client) this.lastToSend = null;
    this.counters.open = this.#open.size;
    const others = (this.#countByHost.get(client.remoteHost) ?? 1) - 1;
    if (others === 0) this.#countByHost.delete(client.remoteHost);
    else this.#countByHost.set(client.remoteHost, others);
  }

  /** What is held can grow only by what passes, so it is added up again after each share of that. */
  passed(byteCount: number): void {
    this.#passedBytes += byteCount;
    if (this.#passedBytes > this.limits.totalBytesMax / 4) this.#audit();
  }

  tick(): void {
    const nowMs = performance.now();
    if (nowMs - this.#tickedAtMs >= SESSION_TICK_MS) {
      this.#tickedAtMs = nowMs;
      for (const { session } of this.#open) session.tick();
    } else if (this.limits.windowBytes === this.#windowBytes) return;
    this.#audit();
  }

  endAll(): void {
    for (const { wire } of this.#open) wire.end();
  }

  #audit(): void {
    const { limits, counters } = this;
    const nowMs = performance.now();
    this.#passedBytes = counters.heldBytes = 0;
    for (const client of this.#open) {
      const { heldBytes, wire } = client;
      const passedBytes = client.receivedBytes + wire.writtenBytes - wire.pendingBytes;
      if (heldBytes < SMALL_BYTES || passedBytes - client.passedBytes >= MOVING_BYTES) {
        client.passedBytes = passedBytes;
        client.movedAtMs = nowMs;
      }
      counters.heldBytes += heldBytes;
    }
    limits.windowBytes = counters.heldBytes > limits.totalBytesMax / 2
      ? Math.min(NARROW_WINDOW_BYTES, this.#windowBytes - 1)
      : this.#windowBytes;
    if (counters.heldBytes > limits.totalBytesMax) this.#shed(nowMs);
  }

  #shed(nowMs: number): void {
    const { totalBytesMax } = this.limits;
    const isStalled = (client: Client) => nowMs - client.movedAtMs > STALLED_MS;
    const holders = [...this.#open].filter(({ heldBytes }) => heldBytes >= SMALL_BYTES)
      .sort((a, b) => b.heldBytes - a.heldBytes);
    const [spared, ...moving] = holders.filter((client) => !isStalled(client));
    let heldBytes = this.counters.heldBytes - (spared?.heldBytes ?? 0);
    for (const client of [...holders.filter(isStalled), ...moving]) {
      if (heldBytes <= (isStalled(client) ? 1 : 2) * totalBytesMax) return;
      heldBytes -= client.heldBytes;
      this.counters.dropped++;
      this.#warn(
        `dropped a connection from ${client.remoteHost}: clients hold more than --max-in-flight`,
      );
      this.forget(client);
      client.wire.destroy();
    }
  }
}
