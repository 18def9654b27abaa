/**
 * Carries calls from submission to an answer: admits them, gives each request to a link, and finds
 * another link for those that come back.
 */
import { clearImmediate, clearInterval, setImmediate, setInterval } from "node:timers";
import { Flag, Status } from "../../protocol/operation.ts";
import { type ClusterMap, findKeyspace } from "../placement/map.ts";
import { Cache, type CacheSettings } from "./cache.ts";
import { Call } from "./call.ts";
import { ClusterView, type ViewSettings } from "./cluster_view.ts";
import { type Credentials, credentialsOf } from "./credentials.ts";
import { NotAppliedError } from "./errors.ts";
import { FastWrites, isFast } from "./fast_writes.ts";
import type { Link, LinkOwner } from "./link.ts";
import type { CallOptions, SecurityOptions } from "./options.ts";
import { PendingCalls } from "./pending_calls.ts";
import type { ClientRequest } from "./request.ts";
import { ServerClock } from "./server_clock.ts";
import { keepsOrder, SlotOrder } from "./slot_order.ts";

const TICK_MS = 25;
/** A keyspace that was just created may be missing from a node's map for this long. */
const KEYSPACE_LAG_MS = 300;
/** A loop that awaits only cached reads never leaves its turn, and would hear no invalidation. */
const CACHED_TURN_MS_MAX = 1;
/** A repair makes many maps, every node tells of each, and a stale one costs only a forwarding. */
const MAP_EVERY_MS = 100;

export interface DispatcherSettings extends ViewSettings, CacheSettings, SecurityOptions {
  timeoutMs: number;
  pendingKeysMax: number;
  pendingBytesMax: number;
}

export class Dispatcher implements LinkOwner {
  readonly clock: ServerClock = new ServerClock();
  readonly credentials: Credentials;
  readonly view: ClusterView;
  readonly #settings: DispatcherSettings;
  readonly #calls = new PendingCalls();
  readonly #fastWrites = new FastWrites(this.clock);
  /** Null until a read asks for it, so that other clients' writes pay nothing for it. */
  #cache: Cache | null = null;
  /** When the cache first answered in this turn. */
  #cachedSinceMs = Infinity;
  #sequence = 0;
  #pendingKeys = 0;
  #pendingBytes = 0;
  readonly #order = new SlotOrder();
  /** Something has changed that may let a waiting request go. */
  #unblocked = false;

  #turn: ReturnType<typeof setImmediate> | null = null;
  #ticker: ReturnType<typeof setInterval> | null = null;
  #tickedAtMs = 0;
  #askedForMapAtMs = -Infinity;
  /** Set until the first usable map arrives. Called whenever that may have happened. */
  #checkOpened: (() => void) | null = null;
  #closing: Promise<void> | null = null;
  #closed = false;

  constructor(settings: DispatcherSettings) {
    this.#settings = settings;
    this.credentials = credentialsOf(settings);
    this.view = new ClusterView(settings, this);
  }

  get epoch(): number {
    return this.view.map?.epoch ?? 0;
  }

  get keyspaceId(): number {
    return this.view.routes!.keyspaceId;
  }

  /** Resolves once a server has sent a map with the keyspace in it. */
  open(): Promise<void> {
    const { view } = this;
    const startMs = performance.now();
    let mappedAtMs = Infinity;
    return new Promise((resolve, reject) => {
      const fail = (error: NotAppliedError) => {
        this.#shutDown();
        reject(error);
      };
      this.#checkOpened = () => {
        const nowMs = performance.now();
        const late = nowMs - startMs > this.#settings.timeoutMs;
        if (view.routes !== null) {
          this.#checkOpened = null;
          resolve();
        } else if (view.map !== null) {
          mappedAtMs = Math.min(mappedAtMs, nowMs);
          if (late || nowMs - mappedAtMs > KEYSPACE_LAG_MS) fail(this.#noKeyspace(view.map));
        } else if (view.denial !== null) {
          fail(new NotAppliedError("denied", view.denial));
        } else if (late || [...view.links.values()].every((link) => link.failed)) {
          const faults = view.faults().join(", ") || "no answer in time";
          fail(new NotAppliedError("unreachable", `cannot reach a server (${faults})`));
        }
      };
      for (const link of view.links.values()) link.reach();
      this.#startTicking();
    });
  }

  /** `read` makes the call's result from its answered requests. */
  submit<T>(
    requests: ClientRequest[],
    options: CallOptions | undefined,
    read: (requests: ClientRequest[]) => T,
  ): Promise<T> {
    const refusal = this.#refusal(options?.signal);
    if (refusal !== null) return Promise.reject(refusal);
    const nowMs = performance.now();
    const call = this.#newCall(options, nowMs);
    const isCached = requests.length > 0 && (requests[0].flags & Flag.Cache) !== 0;
    const misses = isCached ? this.#readCopies(requests, nowMs) : requests;
    call.await(misses.length, () => read(requests));
    if (!call.settled) {
      this.#admit(call);
      this.#dispatch(call, misses);
    } else if (nowMs - this.#cachedSinceMs > CACHED_TURN_MS_MAX) {
      return inNextTurn(call.promise as Promise<T>);
    }
    return call.promise as Promise<T>;
  }

  /** Resolves once the fast writes that were called before it, and acknowledged, are durable. */
  flush(options: CallOptions | undefined): Promise<void> {
    const refusal = this.#refusal(options?.signal);
    if (refusal !== null) return Promise.reject(refusal);
    const writes = this.#fastWrites;
    const call = this.#newCall(options, performance.now());
    call.expose();
    this.#admit(call);
    writes.afterPending(this.#sequence, () => {
      if (call.settled) return;
      const barriers = writes.barriers();
      call.await(barriers.length, () => writes.confirm(barriers));
      if (call.settled) this.#calls.delete(call);
      else this.#dispatch(call, barriers);
    });
    return call.promise as Promise<void>;
  }

  /** Refuses new calls, lets the others settle, and then frees every socket and timer. */
  close(): Promise<void> {
    return this.#closing ??= this.#calls.emptied().then(() => this.#shutDown());
  }

  wake(): void {
    if (!this.#closed) this.#turn ??= setImmediate(this.#endTurn);
  }

  forwards(link: Link, request: ClientRequest): boolean {
    const routes = this.view.routes!;
    if (routes.primary(request.slot) === link) return false;
    return keepsOrder(request) || !routes.isReader(request.slot, link);
  }

  answered(request: ClientRequest, epoch: number): void {
    if (request.result.status === Status.NoKeyspace && epoch < this.epoch) {
      // The node has yet to hear of the keyspace.
      request.call.refused(request);
      this.returned(request);
      return;
    }
    if (this.#order.unloaded(request)) this.#unblock();
    this.#forget(request);
    if (request.call.answered(request)) this.#calls.delete(request.call);
  }

  returned(request: ClientRequest): void {
    this.#order.unloaded(request);
    this.#order.hold(request);
    this.#unblock();
  }

  denied(request: ClientRequest, reason: string): void {
    this.#calls.fail(request.call, "denied", `access is denied (${reason})`);
  }

  invalidated(hash: number): void {
    this.#cache?.drop(hash);
  }

  takeTurnForMap(): boolean {
    const nowMs = performance.now();
    if (nowMs - this.#askedForMapAtMs < MAP_EVERY_MS) return false;
    this.#askedForMapAtMs = nowMs;
    return true;
  }

  mapReceived(map: ClusterMap): boolean {
    if (!this.view.offer(map)) return false;
    for (const link of this.view.links.values()) this.#rescue(link);
    this.#unblock();
    this.#checkOpened?.();
    return true;
  }

  linkRecovered(): void {
    this.#unblock();
  }

  linkBroke(wasOpen: boolean): void {
    if (wasOpen) this.view.askForMap();
    this.#unblock();
    this.#checkOpened?.();
  }

  #refusal(signal: AbortSignal | undefined): NotAppliedError | null {
    const { pendingKeysMax, pendingBytesMax } = this.#settings;
    if (this.#closing !== null) return new NotAppliedError("closed", "the client is closed");
    if (signal?.aborted) {
      return new NotAppliedError("aborted", "the call was aborted", signal.reason);
    }
    if (this.#pendingKeys < pendingKeysMax && this.#pendingBytes < pendingBytesMax) return null;
    const limit = this.#pendingKeys < pendingKeysMax ? "pendingBytesMax" : "pendingKeysMax";
    return new NotAppliedError("queue-full", `await earlier calls first, or raise ${limit}`);
  }

  #newCall(options: CallOptions | undefined, nowMs: number): Call {
    return new Call(nowMs + (options?.timeoutMs ?? this.#settings.timeoutMs), options?.signal);
  }

  /** Returns the reads that have to be sent. */
  #readCopies(reads: ClientRequest[], nowMs: number): ClientRequest[] {
    const cache = this.#cache ??= new Cache(this.#settings);
    this.#cachedSinceMs = Math.min(this.#cachedSinceMs, nowMs);
    this.wake();
    return reads.filter((read) => !cache.read(read, nowMs));
  }

  #admit(call: Call): void {
    this.#calls.add(call);
    this.#startTicking();
  }

  #dispatch(call: Call, requests: ClientRequest[]): void {
    for (const request of requests) {
      request.call = call;
      request.sequence = this.#sequence++;
      this.#pendingKeys++;
      this.#pendingBytes += request.wireBytes;
      if (isFast(request)) this.#fastWrites.called();
      if (this.#cache !== null && request.writes) {
        this.#cache.writing(request);
        // That spares it an invalidation, which only a connection can be spared.
        if (!this.#settings.udp) request.flags |= Flag.Cache;
      }
      this.#route(request);
    }
    this.wake();
  }

  #noKeyspace(map: ClusterMap): NotAppliedError {
    const names = map.keyspaces.map((keyspace) => keyspace.name).join(", ");
    const name = JSON.stringify(this.#settings.keyspace);
    return new NotAppliedError("no-keyspace", `no keyspace ${name}; the cluster has ${names}`);
  }

  #route(request: ClientRequest): void {
    const link = this.view.choose(request);
    if (link !== null && this.#order.load(request, link.id)) link.carry(request);
    else this.#order.hold(request);
  }

  #forget(request: ClientRequest): void {
    this.#pendingKeys--;
    this.#pendingBytes -= request.wireBytes;
    this.#cache?.finished(request);
    if (isFast(request)) this.#fastWrites.finished(request, this.view.routes?.partitionCount ?? 1);
  }

  #unblock(): void {
    if (this.#order.waiting.length === 0) return;
    this.#unblocked = true;
    this.wake();
  }

  /** Takes back from a silent node whatever another could answer. */
  #rescue(link: Link): void {
    if (link.silent) link.recall((request) => !keepsOrder(request) || this.forwards(link, request));
  }

  readonly #endTurn = () => {
    this.#turn = null;
    this.#cachedSinceMs = Infinity;
    if (this.#unblocked) {
      this.#unblocked = false;
      for (const request of this.#order.takeWaiting()) {
        if (request.call.settled) this.#forget(request);
        else this.#route(request);
      }
    }
    for (const link of this.view.links.values()) link.flush();
  };

  #startTicking(): void {
    if (this.#ticker !== null) return;
    this.#tickedAtMs = performance.now();
    this.#ticker = setInterval(this.#tick, TICK_MS);
  }

  readonly #tick = () => {
    const nowMs = performance.now();
    // Time in which this process was held up is no evidence against a node.
    const elapsedMs = Math.min(nowMs - this.#tickedAtMs, 2 * TICK_MS);
    this.#tickedAtMs = nowMs;
    let stuck = this.#order.waiting.length > 0 || this.#checkOpened !== null;
    for (const link of this.view.links.values()) {
      link.tick(elapsedMs);
      this.#rescue(link);
      stuck ||= link.silent;
    }
    if (this.#closed) return;
    const denial = this.#order.waiting.length > 0 ? this.view.denial : null;
    if (denial !== null) {
      for (const { call } of this.#order.waiting) this.#calls.fail(call, "denied", denial);
    } else if (stuck) this.view.askForMap();
    this.#calls.expire(nowMs, () => this.#explainTimeout());
    this.#unblock();
    if (this.#checkOpened !== null) this.#checkOpened();
    else if (this.#pendingKeys === 0) this.#stopTicking();
  };

  #explainTimeout(): string {
    const { map } = this.view;
    if (map !== null && !findKeyspace(map, this.#settings.keyspace)) {
      return this.#noKeyspace(map).reason;
    }
    const faults = this.view.faults().slice(0, 5).join(", ");
    return `no answer before the deadline${faults && ` (${faults})`}; see \`weft status\``;
  }

  #stopTicking(): void {
    if (this.#ticker !== null) clearInterval(this.#ticker);
    this.#ticker = null;
  }

  #shutDown(): void {
    this.#closed = true;
    this.#checkOpened = null;
    for (const link of this.view.links.values()) link.retire();
    this.#order.takeWaiting();
    this.#cache = null;
    if (this.#turn !== null) clearImmediate(this.#turn);
    this.#stopTicking();
  }
}

function inNextTurn<T>(promise: Promise<T>): Promise<T> {
  return promise.finally(() => new Promise((resolve) => setImmediate(resolve)));
}
