/**
 * Connections that behave as TCP does. Bytes arrive in order, late and split anew. A cut only holds
 * them back; a reset loses a suffix in each direction, and each end learns of it in its own time.
 */
import { Buffer } from "node:buffer";
import type { Machine, Socket, SocketHandler } from "../../src/base/environment.ts";
import type { World } from "./world.ts";

/** What the system takes from a writer before `pendingBytes` grows. */
const WINDOW_BYTES = 64 * 1024;

/** A longer write is handed over in a buffer of its own, as when a real socket is full. */
const OFFERED_BYTES_MAX = 2048;

let slab = new Uint8Array(0);
let slabUsed = 0;

/** Making a buffer for every small write would take a twentieth of a run's time. */
function copyToSlab(bytes: Uint8Array, length: number): Uint8Array {
  if (slabUsed + length > slab.length) [slab, slabUsed] = [new Uint8Array(WINDOW_BYTES), 0];
  slab.set(bytes.subarray(0, length), slabUsed);
  return slab.subarray(slabUsed, slabUsed += length);
}

/** What the network needs of a process. */
interface Process {
  readonly address: string;
  readonly machine: Machine;
  readonly state: "running" | "paused" | "crashed";
}

interface Segment {
  dueMs: number;
  content: Uint8Array | "open" | "end";
}

/** The links that one direction of a connection crosses, and shares with others. */
export interface Lane {
  isDown(): boolean;
  /** Says when the last of the bytes will have passed. */
  carry(bytes: Uint8Array): number;
}

/** A topology. Without one, each connection has a wire of its own. */
export interface Fabric {
  /** `to` is the process that owns the address dialled. */
  connect(from: string, dialled: string): { to: string; out: Lane; back: Lane };
}

/** One end of a connection, with what it has sent that has not arrived. */
class End implements Socket {
  other!: End;
  /** Null at the called end until the call arrives. */
  process: Process | null = null;
  handler: SocketHandler | null = null;
  readonly address: string;
  readonly #network: Network;
  readonly #lane: Lane | undefined;
  readonly #segments: Segment[] = [];
  #queuedBytes = 0;
  #wireFreeMs = 0;
  #isSending = false;
  #hasEnded = false;

  constructor(network: Network, address: string, lane?: Lane) {
    this.#network = network;
    this.#lane = lane;
    this.address = address;
  }

  get pendingBytes(): number {
    return Math.max(0, this.#queuedBytes - WINDOW_BYTES);
  }

  write(bytes: Uint8Array): void {
    if (bytes.length > 0) this.send(bytes);
  }

  offer(bytes: Uint8Array, length: number): number {
    if (length > OFFERED_BYTES_MAX) return 0;
    this.write(copyToSlab(bytes, length));
    return length;
  }

  close(): void {
    this.handler = null;
    this.#network.ends.delete(this);
    this.send("end");
  }

  send(content: Segment["content"]): void {
    if (this.#hasEnded) return;
    const { world, bytesPerMs } = this.#network;
    const size = typeof content === "string" ? 0 : content.length;
    this.#hasEnded = content === "end";
    this.#queuedBytes += size;
    this.#wireFreeMs = this.#lane && typeof content !== "string"
      ? Math.max(this.#wireFreeMs, this.#lane.carry(content))
      : Math.max(this.#wireFreeMs, world.nowMs) + size / bytesPerMs;
    const dueMs = this.#wireFreeMs + this.#network.delayMs(this.address, this.other.address);
    this.#segments.push({ dueMs, content });
    this.#schedule();
  }

  /** Loses any suffix of what is under way, which may begin within a write. */
  loseSuffix(): void {
    const { random } = this.#network.world;
    let keptBytes = random.integer(0, Math.min(this.#queuedBytes, WINDOW_BYTES));
    this.#queuedBytes = keptBytes;
    for (const segment of this.#segments) {
      if (typeof segment.content === "string") continue;
      segment.content = segment.content.subarray(0, keptBytes);
      keptBytes -= segment.content.length;
    }
  }

  /** Drops all later writes. The other end hears of it after `delayMs`. */
  sever(delayMs: number): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#segments.push({ dueMs: this.#network.world.nowMs + delayMs, content: "end" });
    this.#schedule();
  }

  #schedule(): void {
    if (this.#isSending || this.#segments.length === 0) return;
    const { world } = this.#network;
    this.#isSending = true;
    world.after(Math.max(0.001, this.#segments[0].dueMs - world.nowMs), this.#deliver);
  }

  readonly #deliver = () => {
    const { other } = this;
    if (this.#lane?.isDown() || this.#network.isBlocked(this.address, other.address)) {
      return this.#network.park(this.#deliver);
    }
    const { content } = this.#segments[0];
    if (typeof content === "string") this.#segments.shift();
    const arrival = typeof content === "string" ? content : this.#takeBytes(content);
    this.#isSending = false;
    this.#schedule();
    if (arrival === "open") return this.#network.answer(other);
    const { handler } = other;
    if (handler === null || arrival === "end") other.close();
    if (arrival === "end") handler?.closed("the connection ended");
    // A real socket reads over the bytes that its handler says it has done with.
    else if (arrival.length > 0 && handler?.received(arrival) === true) arrival.fill(0xdb);
  };

  /** Joins the writes that are due, and sometimes leaves the last bytes for later. */
  #takeBytes(first: Uint8Array): Uint8Array {
    const { random, nowMs } = this.#network.world;
    const segments = this.#segments;
    const parts = [first];
    segments.shift();
    while (segments[0]?.dueMs <= nowMs && typeof segments[0].content !== "string") {
      parts.push(segments.shift()!.content as Uint8Array);
    }
    let bytes = parts.length === 1 ? first : new Uint8Array(Buffer.concat(parts));
    if (bytes.length > WINDOW_BYTES || (bytes.length > 1 && random.chance(0.1))) {
      const at = random.integer(1, Math.min(bytes.length - 1, WINDOW_BYTES));
      segments.unshift({ dueMs: nowMs + random.between(0, 0.3), content: bytes.subarray(at) });
      bytes = bytes.subarray(0, at);
    }
    this.#queuedBytes -= bytes.length;
    return bytes;
  }
}

export class Network {
  readonly world: World;
  /** The open ends. */
  readonly ends = new Set<End>();
  latencyMs = 0.5;
  /** For each direction of each connection. */
  bytesPerMs = 50_000;
  fabric: Fabric | null = null;
  readonly #listeners = new Map<string, Process>();
  readonly #poweredOff = new Set<string>();
  readonly #cuts = new Set<{ from: string; to: string }>();
  readonly #spikes = new Set<{ address: string; delayMs: number }>();
  readonly #lags = new Set<{ side: string[]; delayMs: number }>();
  readonly #parked: (() => void)[] = [];

  constructor(world: World) {
    this.world = world;
  }

  listen(process: Process): void {
    this.#listeners.set(process.address, process);
    this.#poweredOff.delete(process.address);
    this.wake();
  }

  dial(process: Process, address: string, handler: SocketHandler): Socket {
    const route = this.fabric?.connect(process.address, address);
    const near = new End(this, process.address, route?.out);
    near.other = new End(this, route?.to ?? address, route?.back);
    near.other.other = near;
    near.process = process;
    near.handler = handler;
    this.ends.add(near);
    near.send("open");
    return near;
  }

  answer(end: End): void {
    const process = this.#listeners.get(end.address);
    if (process === undefined) return end.close();
    end.process = process;
    this.ends.add(end);
    const handler = process.machine.accept(end);
    if (this.ends.has(end)) end.handler = handler;
  }

  crashed(process: Process, silently: boolean): void {
    this.#listeners.delete(process.address);
    if (silently) this.#poweredOff.add(process.address);
    for (const end of this.ends) {
      if (end.process !== process) continue;
      end.loseSuffix();
      end.handler = null;
      this.ends.delete(end);
      if (!silently) end.close();
    }
    this.wake();
  }

  /** Holds back all traffic in one direction, until the function returned is called. */
  hold(from: string, to: string): () => void {
    const cut = { from, to };
    this.world.log("network", `HOLD ${from} > ${to}`);
    this.#cuts.add(cut);
    return () => {
      if (this.#cuts.delete(cut)) this.world.log("network", `RELEASE ${from} > ${to}`);
      this.wake();
    };
  }

  /** Delays traffic to and from an address by up to `delayMs`, until the result is called. */
  slow(address: string, delayMs: number): () => void {
    const spike = { address, delayMs };
    this.world.log("network", `SLOW ${address} by ${delayMs.toFixed(0)} ms`);
    this.#spikes.add(spike);
    return () => void this.#spikes.delete(spike);
  }

  /** Adds `delayMs` each way between these addresses and all others, until the result is called. */
  lag(side: string[], delayMs: number): () => void {
    const lag = { side, delayMs };
    this.world.log("network", `LAG ${side.join(" ")} by ${delayMs.toFixed(0)} ms`);
    this.#lags.add(lag);
    return () => void this.#lags.delete(lag);
  }

  /** Resets every connection between two addresses. */
  reset(a: string, b: string): void {
    this.world.log("network", `RESET ${a} - ${b}`);
    for (const end of this.ends) {
      if (end.address !== a || end.other.address !== b) continue;
      for (const side of [end, end.other]) {
        side.loseSuffix();
        side.sever(this.world.random.scaled(0.1, 200));
      }
    }
  }

  heal(): void {
    this.#cuts.clear();
    this.#spikes.clear();
    this.#lags.clear();
    this.wake();
  }

  delayMs(from: string, to: string): number {
    const { random } = this.world;
    let delayMs = this.latencyMs * random.between(0.2, random.chance(0.02) ? 10 : 1.8);
    for (const spike of this.#spikes) {
      if (spike.address === from || spike.address === to) {
        delayMs += random.between(0, spike.delayMs);
      }
    }
    for (const lag of this.#lags) {
      if (lag.side.includes(from) !== lag.side.includes(to)) delayMs += lag.delayMs;
    }
    return delayMs;
  }

  isBlocked(from: string, to: string): boolean {
    for (const cut of this.#cuts) if (cut.from === from && cut.to === to) return true;
    return this.#poweredOff.has(to) || this.#listeners.get(to)?.state === "paused";
  }

  park(retry: () => void): void {
    this.#parked.push(retry);
  }

  /** Has everything that was held back try again. */
  wake(): void {
    for (const retry of this.#parked.splice(0)) {
      this.world.after(this.world.random.between(0, 1), retry);
    }
  }
}
