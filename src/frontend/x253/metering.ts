/** Counts and times what X253's clients ask of a node, over TCP and UDP alike. */
import { Kind } from "../../../protocol/operation.ts";
import type { Command } from "../../commands/mod.ts";
import { CommandTimer, elapsedMs, type TrafficMeter } from "../../node/mod.ts";
import type { QueuedOperation } from "../queued_operation.ts";

export class X253Meter {
  readonly #traffic: TrafficMeter;
  readonly #byKind: (CommandTimer | undefined)[] = [];
  readonly #byCommand = new Map<Command, CommandTimer>();

  constructor(traffic: TrafficMeter) {
    this.#traffic = traffic;
    for (const [name, kind] of Object.entries(Kind)) {
      this.#byKind[kind] = this.#newTimer(name.toLowerCase());
    }
  }

  /** For one of a Put, Get, Delete or Operate frame. */
  addOperation(op: QueuedOperation, timeMs: number): void {
    this.#traffic.addLookups(op.keyspace, op.request, op.result);
    this.#byKind[op.request.kind]?.addCall(timeMs);
  }

  /** For one of a Call frame, which is timed by its last. */
  addCallPart(op: QueuedOperation, nowMs: number, isLast: boolean): void {
    this.#traffic.addLookups(op.keyspace, op.request, op.result);
    if (!isLast) return;
    const command = op.command!;
    let timer = this.#byCommand.get(command);
    if (timer === undefined) this.#byCommand.set(command, timer = this.#newTimer(command.name));
    timer.addCall(elapsedMs(op, nowMs));
  }

  #newTimer(name: string): CommandTimer {
    return this.#traffic.commands.watch(new CommandTimer("x253", name));
  }
}

const meters = new WeakMap<TrafficMeter, X253Meter>();

/** All connections to a node share one. */
export function x253MeterOf(traffic: TrafficMeter): X253Meter {
  if (!meters.has(traffic)) meters.set(traffic, new X253Meter(traffic));
  return meters.get(traffic)!;
}
