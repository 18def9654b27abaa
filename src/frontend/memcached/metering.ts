/** Adds what memcached's clients ask for to the node's own figures. `stats reset` leaves those alone. */
import { Flag, Kind } from "../../../protocol/operation.ts";
import { CommandTimer, type Service } from "../../node/mod.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import type { ReplyClock } from "../reply_clock.ts";
import { Verb, VERB_MASK } from "./requests.ts";

/** By verb. Each stands for its like in every dialect. */
const NAMES = ["get", "touch", "set", "cas", "incr", "decr", "delete", "other"];

export class MemcachedMeter {
  readonly #service: Service;
  readonly #timers: CommandTimer[];

  constructor(service: Service) {
    const { commands } = service.traffic;
    this.#service = service;
    this.#timers = NAMES.map((name) => commands.watch(new CommandTimer("memcached", name)));
  }

  add(op: QueuedOperation, clock: ReplyClock): void {
    const service = this.#service;
    const verb = op.note & VERB_MASK;
    const isRead = verb === Verb.Get || verb === Verb.Touch && isGetAndTouch(op);
    if (isRead) service.traffic.addLookup(op.keyspace, op.result.status);
    this.#timers[verb].addCall(clock.delayOf(op, service.nowMs));
  }
}

function isGetAndTouch({ request }: QueuedOperation): boolean {
  return request.kind === Kind.TouchItem || (request.flags & Flag.ReturnOld) !== 0;
}

const meters = new WeakMap<Service, MemcachedMeter>();

/** All connections to a node share one. */
export function memcachedMeterOf(service: Service): MemcachedMeter {
  if (!meters.has(service)) meters.set(service, new MemcachedMeter(service));
  return meters.get(service)!;
}
