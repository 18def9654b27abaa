/**
 * What stands between a protocol's front end and the sockets. A front end does no I/O: it is handed
 * a {@link ClientConnection} and returns a {@link Session}. `pipelined_session.ts` implements the part
 * that all protocols have in common.
 */
import type { Sink } from "../../protocol/bytes.ts";
import type { Service } from "../node/mod.ts";
import type { Gate } from "./access.ts";
import type { Budget, BudgetAccount } from "./budget.ts";
import type { ServerFacts, Siblings } from "./siblings.ts";

/** A client's byte stream. No method calls the session before it returns. */
export interface ClientConnection extends Sink {
  /** Bytes written that the system has not taken yet. */
  readonly pendingBytes: number;
  /** What it shares with other connections. Without one, only its own window bounds it. */
  readonly budget?: Budget;
  pauseReading(): void;
  resumeReading(): void;
  /** Sends what was written and closes. The session then hears only `closed`. */
  end(): void;
  /** Closes it at once for having fallen behind, and calls the session's `closed` before it returns. */
  cutOff(reason: string): void;
  /** The same for any other reason. */
  drop(): void;
  /** `HOST:PORT`, an IPv6 host in brackets. */
  readonly remoteAddress: string;
  readonly localAddress: string;
}

export interface Session {
  /**
   * Takes a range of the bytes, by default all, and may keep it. If it returns true it has not.
   * `othersAreBusy` lets it put its replies off until the end of the turn.
   */
  received(bytes: Uint8Array, start?: number, end?: number, othersAreBusy?: boolean): boolean;
  /** The client will send no more, and still expects its replies. */
  halfClosed(): void;
  /** `pendingBytes` has fallen. A call is sure to come while it is {@link DRAINED_BYTES_MIN} or more. */
  drained(): void;
  /** Called once, however the connection ended. */
  closed(): void;
  /** Called as asked for by {@link FrontendContext.requestFlush}. */
  flush(): void;
  /** Called every {@link SESSION_TICK_MS}. */
  tick(): void;
  /** Whether a request has been taken in and not yet answered. A shutdown waits for those. */
  readonly busy: boolean;
  /** The size of a request or transaction of which it waits for nothing but the client's rest. */
  readonly unfinishedBytes: number;
  /** Null if it never holds much. */
  readonly account: BudgetAccount | null;
}

export const SESSION_TICK_MS = 1000;
export const DRAINED_BYTES_MIN = 64 * 1024;

export interface Limits {
  valueBytesMax: number;
  /** Of one request, and of one reply. */
  frameBytesMax: number;
  /** Operations that one connection may have unanswered. */
  operationsMax: number;
  /**
   * A connection starts nothing while it has this much in flight or unsent. The budget narrows it
   * while all connections together hold too much.
   */
  windowBytes: number;
  /** What all connections together may have in flight. */
  totalBytesMax: number;
  /** From a request's first byte to its last, not counting time for which the server held it up. */
  frameTimeoutMs: number;
  connectionsMax: number;
}

/** Clients' connections, of all protocols together. The host keeps the counts. */
export interface ConnectionCounters {
  open: number;
  accepted: number;
  /** Turned away at `connectionsMax`. */
  refused: number;
  /** Cut off for being slow while memory was short. */
  dropped: number;
  /** Requests and replies in memory. */
  heldBytes: number;
  receivedBytes: number;
  sentBytes: number;
}

/** What a session needs of its process, be that a node or a coordinator. */
export interface SessionHost {
  readonly limits: Limits;
  readonly gate: Gate;
  readonly connections: Readonly<ConnectionCounters>;
  readonly startedAtMs: number;
  /** Unix time. */
  wallMs(): number;
  processUsage(): { userSeconds: number; systemSeconds: number; residentBytes: number };
  /** Asks for one call of `flush` after this turn's I/O. Each request makes a call. */
  requestFlush(session: Pick<Session, "flush">): void;
  /** Calls back once. For rare, slow requests only. */
  after(delayMs: number, callback: () => void): void;
}

export interface FrontendContext extends SessionHost {
  readonly service: Service;
  /** The one that it listens on. The map has the one that it advertises. */
  readonly respPort: number;
  /** CLUSTER is refused, as by a lone Redis. */
  readonly respStandalone: boolean;
  /** Redis clients are sent MOVED for a key that another node leads, instead of being forwarded. */
  readonly respRedirect: boolean;
  /** The name of the keyspace that memcached clients use. */
  readonly memcachedKeyspace: string;
  /** Only where several nodes make one server. */
  readonly siblings?: Siblings;
}

export function serverOf(
  { siblings, service, startedAtMs, limits }: FrontendContext,
): ServerFacts & { nodeCount: number; connectionsMax: number } {
  const { pid, maxMemoryBytes } = service.options.identity;
  const nodeCount = siblings?.addresses.length ?? 1;
  const facts = siblings?.server ?? { pid, startedAtMs, maxMemoryBytes };
  return { ...facts, nodeCount, connectionsMax: limits.connectionsMax * nodeCount };
}
