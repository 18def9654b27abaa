/**
 * The switches and links of a BCube. Each node's port on each level has a bandwidth in either
 * direction, which all connections that cross it share, forwarded ones too. Switches do not block.
 *
 * A call arrives on the level of the address dialled. A coordinator has an unlimited port on every
 * switch and an address for each level. Nodes forward even when their process has died, as a kernel
 * does.
 */
import { FrameSplitter, Link } from "../../../protocol/link.ts";
import type { CubePlace } from "../../../src/placement/map.ts";
import type { Fabric, Lane } from "../network.ts";
import type { World } from "../world.ts";

/** A write of one packet gets its turn at once, as between competing TCP flows. */
const PACKET_BYTES = 1500;

/** One direction of a node's port. */
interface Wire {
  bytesPerMs: number;
  freeAtMs: number;
}

/** A request for a run of a spool, as seen on the wire. */
export interface RunRequest {
  from: string;
  to: string;
  partition: number;
  /** The switches that the answer crosses. */
  hops: number;
  atMs: number;
  answeredAtMs: number;
}

export function switchOf(coordinates: number[], level: number): string {
  return (coordinates as unknown[]).with(level, "*").join();
}

export function coordinatorAddress(address: string, level: number): string {
  return level === 0 ? address : `level${level}.${address}`;
}

export class CubeFabric implements Fabric {
  readonly runRequests: RunRequest[] = [];
  /** Named by `switchOf`. Wake the network after taking one out. */
  readonly failedSwitches = new Set<string>();
  readonly #world: World;
  readonly #places: Map<string, CubePlace>;
  readonly #ports: number;

  readonly #wires = new Map<string, Wire>();

  /** `places` are by the address of each node's process. */
  constructor(world: World, places: Map<string, CubePlace>, ports: number) {
    this.#world = world;
    this.#places = places;
    this.#ports = ports;
  }

  /** Sets the bandwidth of each of a node's ports. Until then they are unlimited. */
  limit(address: string, inBytesPerMs: number, outBytesPerMs = inBytesPerMs): void {
    const { coordinates } = this.#places.get(address)!;
    for (const level of coordinates.keys()) {
      this.#wire(coordinates, level, "in").bytesPerMs = inBytesPerMs;
      this.#wire(coordinates, level, "out").bytesPerMs = outBytesPerMs;
    }
  }

  connect(from: string, dialled: string) {
    const source = this.#places.get(from)?.coordinates;
    const [to, target] =
      [...this.#places].find(([, { addresses }]) => addresses.includes(dialled)) ??
        [dialled.replace(/^level\d\./, "")];
    const level = target?.addresses.indexOf(dialled) ??
      Number(/^level(\d)/.exec(dialled)?.[1] ?? 0);
    if (source === undefined || target === undefined) {
      const name = switchOf(source ?? target!.coordinates, level);
      const lane = this.#lane([name], () => this.#world.nowMs);
      return { to, out: lane, back: lane };
    }
    const hops = this.#route(source, target.coordinates, level);
    const switches = hops.map(({ near, level }) => switchOf(near, level));
    const asked = new Map<string, RunRequest>();
    const lane = (from: string, to: string, nearSide: string, farSide: string) => {
      const wires = hops.flatMap(({ near, far, level }) => [
        this.#wire(near, level, nearSide),
        this.#wire(far, level, farSide),
      ]);
      let doneAtMs = 0;
      const tap = new FrameSplitter((opcode, _id, body) => {
        if (opcode === Link.FetchRun) {
          const [, partition, id] = [body.u32(), body.u16(), body.u32()];
          const atMs = this.#world.nowMs;
          const request = { from, to, partition, hops: hops.length, atMs, answeredAtMs: Infinity };
          this.runRequests.push(request);
          asked.set(`${from} ${id}`, request);
        } else if (opcode === Link.Chunks) {
          const request = asked.get(`${to} ${body.u32()}`);
          if (request !== undefined) request.answeredAtMs = doneAtMs;
        }
      });
      tap.bodyBytesMax = Infinity;
      return this.#lane(switches, (bytes) => {
        doneAtMs = occupy(wires, bytes.length, this.#world.nowMs);
        tap.push(bytes);
        return doneAtMs;
      });
    };
    return { to, out: lane(from, to, "out", "in"), back: lane(to, from, "in", "out") };
  }

  /** Corrects one level at a time, `last` last. If the two agree on that, it first steps aside. */
  #route(source: number[], target: number[], last: number) {
    const hops: { near: number[]; far: number[]; level: number }[] = [];
    const step = (level: number, digit: number) => {
      const near = hops.at(-1)?.far ?? source;
      if (near[level] !== digit) hops.push({ near, far: near.with(level, digit), level });
    };
    if (source[last] === target[last]) step(last, (source[last] + 1) % this.#ports);
    target.forEach((digit, level) => level !== last && step(level, digit));
    step(last, target[last]);
    return hops;
  }

  #wire(coordinates: number[], level: number, side: string): Wire {
    const name = `${coordinates} ${level} ${side}`;
    if (!this.#wires.has(name)) {
      this.#wires.set(name, { bytesPerMs: Infinity, freeAtMs: 0 });
    }
    return this.#wires.get(name)!;
  }

  #lane(switches: string[], carry: Lane["carry"]): Lane {
    const failed = this.failedSwitches;
    return { carry, isDown: () => failed.size > 0 && switches.some((name) => failed.has(name)) };
  }
}

/** Queues the bytes on each wire, and says when they are through the one that is most behind. */
function occupy(wires: Wire[], byteCount: number, nowMs: number): number {
  let doneAtMs = nowMs;
  for (const wire of wires) {
    const takesMs = byteCount / wire.bytesPerMs;
    wire.freeAtMs = Math.max(wire.freeAtMs, nowMs) + takesMs;
    doneAtMs = Math.max(doneAtMs, byteCount > PACKET_BYTES ? wire.freeAtMs : nowMs + takesMs);
  }
  return doneAtMs;
}
