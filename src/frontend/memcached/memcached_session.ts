/**
 * One memcached connection, whose first byte chooses its dialect. A command on a key is one operation,
 * and a retrieval is one for each of its keys, so the window bounds both. A command on the whole
 * keyspace runs alone: it starts once all before it have been answered, and nothing after it starts
 * until it ends.
 */
import type { Writer } from "../../../protocol/bytes.ts";
import { REQUEST_MAGIC } from "../../../protocol/memcached_binary.ts";
import { Kind, Status } from "../../../protocol/operation.ts";
import { findKeyspace } from "../../placement/map.ts";
import type { PublicMap } from "../../placement/public_map.ts";
import type { Gate } from "../access.ts";
import type { InputBuffer } from "../input_buffer.ts";
import { PipelinedSession, Step } from "../pipelined_session.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import { ReplyClock } from "../reply_clock.ts";
import type { ClientConnection, FrontendContext } from "../session.ts";
import { BinaryDialect } from "./binary.ts";
import type { DialectHost, MemcachedDialect } from "./dialect.ts";
import { MemcachedLogin } from "./login.ts";
import { type MemcachedMeter, memcachedMeterOf } from "./metering.ts";
import {
  type Counters,
  countersOf,
  type Figures,
  gatherTotals,
  generalStats,
  groupStats,
  resetCounters,
} from "./stats.ts";
import { sweep, type SweepResult } from "./sweep.ts";
import { TextDialect } from "./text.ts";

/** No keyspace has this id, so the node answers with the reason that there is none. */
const NO_KEYSPACE = -1;

export class MemcachedSession extends PipelinedSession implements DialectHost {
  declare readonly input: InputBuffer;
  declare readonly out: Writer;
  readonly login: MemcachedLogin;
  readonly counters: Counters;
  readonly #context: FrontendContext;
  readonly #meter: MemcachedMeter;
  readonly #clock = new ReplyClock();
  #dialect: MemcachedDialect | null = null;
  #map: PublicMap | null = null;
  #keyspace = NO_KEYSPACE;
  #isAlone = false;

  constructor(connection: ClientConnection, context: FrontendContext, gate: Gate) {
    super(connection, context, context.service);
    this.#context = context;
    this.#meter = memcachedMeterOf(context.service);
    this.counters = countersOf(context);
    this.login = new MemcachedLogin(context, gate, this.counters);
  }

  wallMs(): number {
    return this.#context.wallMs();
  }

  start(op: QueuedOperation, note: number): void {
    const { service: { publicMap: map }, memcachedKeyspace } = this.#context;
    if (map !== this.#map) {
      this.#map = map;
      this.#keyspace = (map && findKeyspace(map, memcachedKeyspace))?.id ?? NO_KEYSPACE;
    }
    this.submit(op, this.#keyspace, note);
  }

  inTurn(compose: () => void): void {
    this.reply(compose);
  }

  end(): void {
    this.finish();
  }

  flushAll(exptime: number, compose: (status: number) => void): void {
    const order = { kind: Kind.Clear, exptime };
    this.#runAlone<SweepResult>(
      (done) => sweep(this.#context, order, done),
      ({ status, hasBegun }) => {
        this.counters.cmd_flush++;
        compose(status !== Status.Ok && hasBegun ? Status.Unknown : status);
      },
    );
  }

  stats(group: string, compose: (figures: Figures | null) => void): void {
    const context = this.#context;
    this.#runAlone<Figures | null>((done) => {
      if (group !== "") {
        return gatherTotals(
          context,
          (totals) => done(groupStats(context, totals, group, this.login.isRequired)),
        );
      }
      sweep(context, { kind: Kind.Count, exptime: 0 }, ({ status, keyCount }) => {
        const known = status === Status.Ok ? keyCount : null;
        gatherTotals(context, (totals) => done(generalStats(context, totals, known)));
      });
    }, compose);
  }

  resetStats(): void {
    this.reply(() => resetCounters(this.#context));
  }

  protected step(): Step {
    if (this.#isAlone) return Step.Wait;
    if (this.#dialect === null) {
      const { bytes, at, length } = this.input;
      if (length === 0) return Step.NeedInput;
      this.#dialect = bytes[at] === REQUEST_MAGIC ? new BinaryDialect(this) : new TextDialect(this);
    }
    return this.#dialect.step() ? Step.Progress : Step.NeedInput;
  }

  protected compose(op: QueuedOperation): void {
    this.counters.count(op);
    this.#meter.add(op, this.#clock);
    this.#dialect!.compose(op);
  }

  protected abandon(cause: "truncated" | "timeout"): void {
    const what = cause === "timeout" ? "took too long to arrive" : "was cut short";
    this.#dialect!.abandon(`the request ${what}`);
  }

  /** `work` may call back before it returns. */
  #runAlone<T>(work: (done: (result: T) => void) => void, compose: (result: T) => void): void {
    this.#isAlone = true;
    this.reply(() =>
      work((result) =>
        this.#context.requestFlush({
          flush: () => {
            this.#isAlone = false;
            this.reply(() => compose(result));
            this.wake();
          },
        })
      )
    );
  }
}
