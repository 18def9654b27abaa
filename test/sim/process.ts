/** One incarnation of a program: its own clocks, ticks and flushes. It can pause and crash. */
import { type Release, THIS_RELEASE } from "../../protocol/release.ts";
import {
  type Environment,
  type LogLevel,
  type Machine,
  type Socket,
  type SocketHandler,
  TICK_MS,
} from "../../src/base/environment.ts";
import type { Network } from "./network.ts";
import type { World } from "./world.ts";

export const WALL_ORIGIN_MS = 1_800_000_000_000;
const DRIFT_MAX = 0.005;
const SKEW_MS_MAX = 2000;

export class Process<M extends Machine = Machine> implements Environment {
  readonly address: string;
  readonly release: Release;
  readonly machine: M;
  state: "running" | "paused" | "crashed" = "running";
  onCrash: (() => void)[] = [];
  /** Checks what must always hold. It is called before and after each flush. */
  check = () => {};
  /** How far its wall clock is ahead. */
  skewMs: number;
  readonly #network: Network;
  readonly #world: World;
  readonly #originMs: number;
  readonly #rate: number;
  #held: (() => void)[] = [];
  #pausedAtMs = 0;
  #pausedMs = 0;
  #flushIsDue = false;

  constructor(
    network: Network,
    address: string,
    boot: (env: Process) => M,
    release = THIS_RELEASE,
  ) {
    const { random } = this.#world = network.world;
    this.#network = network;
    this.address = address;
    this.release = release;
    this.#originMs = random.scaled(1, 1e8) - this.#world.nowMs;
    this.#rate = 1 + random.between(-DRIFT_MAX, DRIFT_MAX);
    this.skewMs = random.scaled(1, SKEW_MS_MAX) * random.pick([-1, 1]);
    this.#originMs -= this.#world.nowMs * (this.#rate - 1);
    this.machine = boot(this);
    network.listen(this);
    this.after(random.between(0, TICK_MS), this.#tick);
  }

  /** True time, less its pauses. */
  get runningMs(): number {
    return (this.state === "paused" ? this.#pausedAtMs : this.#world.nowMs) - this.#pausedMs;
  }

  nowMs(): number {
    return this.#originMs + this.#world.nowMs * this.#rate;
  }

  wallMs(): number {
    return WALL_ORIGIN_MS + this.skewMs + this.#world.nowMs * this.#rate;
  }

  /** Work takes no simulated time. */
  cpuMs(): number {
    return 0;
  }

  random(): number {
    return this.#world.random.next();
  }

  dial(address: string, handler: SocketHandler): Socket {
    return this.#network.dial(this, address, handler);
  }

  requestFlush(): void {
    if (this.#flushIsDue) return;
    this.#flushIsDue = true;
    this.after(this.#world.random.between(0.01, 0.2), this.#flush);
  }

  log(level: LogLevel, message: string): void {
    this.#world.log(this.address, `${level}: ${message}`);
  }

  /** Runs `action` inside the process: later if it is paused then, and never if it has crashed. */
  after(delayMs: number, action: () => void): void {
    this.#world.after(delayMs, () => {
      if (this.state === "running") action();
      else if (this.state === "paused") this.#held.push(action);
    });
  }

  pause(): void {
    if (this.state !== "running") return;
    this.#world.log(this.address, "PAUSE");
    this.state = "paused";
    this.#pausedAtMs = this.#world.nowMs;
  }

  /** The overdue tick, requests and network input then come in any order. */
  resume(): void {
    if (this.state !== "paused") return;
    this.#world.log(this.address, "RESUME");
    this.state = "running";
    this.#pausedMs += this.#world.nowMs - this.#pausedAtMs;
    for (const action of this.#held.splice(0)) this.after(this.#world.random.between(0, 1), action);
    this.#network.wake();
  }

  /** A silent crash is a power cut: nobody hears of it until the address is in use again. */
  crash(silently = false): void {
    if (this.state === "crashed") return;
    this.#world.log(this.address, silently ? "POWER CUT" : "CRASH");
    this.state = "crashed";
    this.#held = [];
    this.#network.crashed(this, silently);
    for (const notify of this.onCrash.splice(0)) notify();
  }

  readonly #tick = () => {
    this.after(TICK_MS + this.#world.random.between(0, 2), this.#tick);
    this.machine.tick();
  };

  readonly #flush = () => {
    this.#flushIsDue = false;
    this.check();
    this.machine.flush();
    this.check();
  };
}
