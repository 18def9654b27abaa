/**
 * Applies one master's changes. The client keeps the order of the writes to each key, and sends each again
 * under its identity through a failover, so thousands travel at once. Their outcomes are judged in the
 * stream's order, and a key whose write did not surely succeed becomes stale.
 */
import { Buffer } from "node:buffer";
import { describeError, Kind, type Result, Status } from "../../../protocol/operation.ts";
import { RESP_ERROR } from "../../../protocol/resp_types.ts";
import { WeftError } from "../../client/mod.ts";
import { ClientRequest } from "../../client/request.ts";
import { slotOf } from "../../placement/slots.ts";
import type { KeyspaceClient } from "../weft/keyspace.ts";
import type { Throttle } from "../weft/throttle.ts";
import { type Directive, keysOfRequest } from "./changes.ts";
import { CannotFollow, StartAgain } from "./faults.ts";
import type { Losses } from "./losses.ts";
import type { StaleKeys } from "./stale_keys.ts";
import type { ChangeBatch } from "./stream_decoder.ts";
import { VERBATIM_SCRIPT } from "./translator.ts";
import { pause } from "./wakeup.ts";

/**
 * The writes of all masters that may be unanswered, which one run may pass. A partition remembers about
 * 2,800 outcomes, and could not tell whether it has applied an older write.
 */
export const WINDOW_WRITES = 2048;
const RUN_WRITES_MAX = 512;
/** So many bytes count as a write. */
const WRITE_BYTES = 2048;
/** Commands on several slots wait for each other in the client, which goes through all that wait each time. */
const SPANNING_COST = 16;
/** While Weft is unavailable the backlog grows, rather than the list of stale keys. */
const SETBACK_MS = 250;

/** The same write would get these again. */
const REFUSALS = new Set<number>([
  Status.NotANumber,
  Status.Overflow,
  Status.TooLarge,
  Status.Invalid,
  Status.WrongType,
]);

export interface ApplierOwner {
  readonly signal: AbortSignal;
  readonly window: Throttle;
  readonly stale: StaleKeys;
  readonly losses: Losses;
  /** One that is followed in any case. */
  readonly firstDatabase: number;
  clientFor(database: number): Promise<Pick<KeyspaceClient, "send">>;
  flush(database: number | null): Promise<void>;
  keysOf(words: Uint8Array[]): Promise<Uint8Array[] | null>;
  /** Whether another master may have writes for the slot too. */
  isContested(slot: number): boolean;
  /** Weft has answered all up to here. */
  settled(offset: number, isAsked: boolean): void;
  note(message: string): void;
  fail(error: unknown): void;
}

export class Applier {
  readonly #owner: ApplierOwner;
  #database: number;
  /** Resolves once all that was sent has been judged. */
  #judged = Promise.resolve();
  #hasDroppedMessage = false;

  constructor(owner: ApplierOwner, database: number) {
    this.#owner = owner;
    this.#database = database;
  }

  /** Resolves once it is on its way. */
  async apply({ changes, endOffset }: ChangeBatch): Promise<void> {
    let isAsked = false;
    for (let at = 0; at < changes.length;) {
      const start = at;
      for (let cost = 0; cost < RUN_WRITES_MAX && changes[at] instanceof ClientRequest;) {
        cost += costOf(changes[at++] as ClientRequest);
      }
      if (at > start) await this.#write(changes.slice(start, at) as ClientRequest[]);
      else {
        const directive = changes[at++] as Directive;
        isAsked ||= directive.type === "acknowledge";
        await this.#obey(directive);
      }
    }
    this.#inTurn(() => this.#owner.settled(endOffset, isAsked));
  }

  async drain(): Promise<void> {
    await this.#judged;
    this.#owner.signal.throwIfAborted();
  }

  async #obey(directive: Directive): Promise<void> {
    const owner = this.#owner;
    switch (directive.type) {
      case "select":
        this.#database = directive.database;
        return;
      case "flush":
        await this.drain();
        return await owner.flush(directive.database);
      case "copy":
        return await this.#copy(directive.database, directive.keys, directive.cause);
      case "unknown": {
        const cause = `${directive.name}, which Weft lacks`;
        const keys = await owner.keysOf(directive.words);
        if (keys !== null) return await this.#copy(this.#database, keys, cause);
        return owner.losses.addWrite(`by ${cause}`, directive.words[1] ?? directive.words[0]);
      }
      case "script":
        return await this.#runScript(directive.request);
      case "publish":
        return await this.#publish(directive.request);
      case "loss":
        return owner.losses.addWrite(directive.detail, directive.name);
      case "start-again":
        throw new StartAgain(directive.cause);
    }
  }

  async #write(requests: ClientRequest[]): Promise<void> {
    const database = this.#database;
    const client = await this.#owner.clientFor(database);
    for (const request of requests) {
      if (!this.#owner.isContested(request.slot)) continue;
      for (const key of keysOfRequest(request)) this.#owner.stale.addMoving(database, key);
    }
    await this.#send(client, requests, () => this.#judge(database, requests));
  }

  async #copy(database: number, keys: Uint8Array[], cause: string): Promise<void> {
    await this.#owner.clientFor(database);
    // It takes its turn as a write does, which bounds how many wait for theirs.
    await this.#send(null, [], () => {
      const { stale, isContested } = this.#owner;
      for (const key of keys) {
        stale.add(database, key, cause, false);
        if (isContested(slotOf(key, 0, key.length))) stale.addMoving(database, key);
      }
    });
  }

  /** The keys that it names can be copied again, but nobody knows of any others. */
  async #runScript(request: ClientRequest): Promise<void> {
    await this.drain();
    await this.#write([request]);
    await this.drain();
    if (faultOf(request) === null) return;
    if (isAccident(request.result)) throw new StartAgain(`a script met ${faultOf(request)}`);
    this.#owner.losses.addWrite(VERBATIM_SCRIPT, keysOfRequest(request)[0]);
  }

  /** As in Redis, a message is not data, and may be lost. */
  async #publish(request: ClientRequest): Promise<void> {
    const client = await this.#owner.clientFor(this.#owner.firstDatabase);
    await this.#send(client, [request], () => {
      if (this.#hasDroppedMessage || faultOf(request) === null) return;
      this.#hasDroppedMessage = true;
      this.#owner.note(`a message was not published in Weft, after ${faultOf(request)}`);
    });
  }

  /** Resolves once the window has let the requests go. */
  #send(
    client: Pick<KeyspaceClient, "send"> | null,
    requests: ClientRequest[],
    judge: () => void | Promise<void>,
  ): Promise<void> {
    let cost = 1;
    for (const request of requests) {
      // It stays so if no answer comes.
      request.result.status = Status.Unknown;
      cost += costOf(request);
    }
    return new Promise((started) => {
      this.#owner.window.run(cost, () => {
        started();
        if (this.#owner.signal.aborted) return Promise.resolve();
        const answered = client?.send(requests).catch((error) => {
          if (!(error instanceof WeftError) || error.code === "denied") this.#owner.fail(error);
        });
        return this.#inTurn(() => answered, judge);
      });
    });
  }

  #inTurn(...steps: (() => void | Promise<void>)[]): Promise<void> {
    const { signal, fail } = this.#owner;
    return this.#judged = this.#judged.then(async () => {
      for (const step of steps) if (!signal.aborted) await step();
    }).catch(fail);
  }

  async #judge(database: number, requests: ClientRequest[]): Promise<void> {
    const { stale, signal } = this.#owner;
    let hasAccident = false;
    for (const request of requests) {
      const { result, otherKeys } = request;
      const fault = faultOf(request);
      if (fault !== null) {
        if (result.status === Status.NoKeyspace) throw new CannotFollow("the keyspace was dropped");
        hasAccident ||= isAccident(result);
        for (const key of keysOfRequest(request)) {
          stale.add(database, key, fault, isAccident(result));
        }
      } else if (otherKeys !== null && stale.size > 0) {
        stale.spread(database, keysOfRequest(request));
      }
    }
    if (hasAccident) await pause(SETBACK_MS, signal);
  }
}

function costOf(request: ClientRequest): number {
  return (request.slots === null ? 1 : SPANNING_COST) + Math.floor(request.wireBytes / WRITE_BYTES);
}

function isAccident({ status }: Result): boolean {
  return status >= Status.Unavailable && !REFUSALS.has(status);
}

/** Null if it was applied. */
function faultOf({ kind, result }: ClientRequest): string | null {
  const { status, value, valueStart, valueEnd } = result;
  if (status > Status.ConditionFailed) return `a failed write (${describeError(status, result)})`;
  if (kind !== Kind.Call || value[valueStart] !== RESP_ERROR) return null;
  const reply = Buffer.from(value.subarray(valueStart + 1, Math.min(valueEnd, valueStart + 200)));
  return `a failed write (${reply.toString().trim()})`;
}
