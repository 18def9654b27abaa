/**
 * The requests that one link has been given, from the turn's queue to their results. It packs them
 * into Operate frames, or gives a command a Call frame, and returns to its owner every request that it cannot see answered.
 */
import { FormatError, type Reader } from "../../protocol/bytes.ts";
import { Flag, Kind, Request, Result, Status } from "../../protocol/operation.ts";
import { readResult, writeRequest } from "../../protocol/operation_codec.ts";
import { ErrorCode, Opcode, readError } from "../../protocol/x253.ts";
import { writeCall } from "../../protocol/x253_call.ts";
import { splitAddress } from "../base/address.ts";
import { type Connection, expectReply, type ReplyHandler } from "./connection.ts";
import type { Credentials } from "./credentials.ts";
import { Datagrams } from "./datagrams.ts";
import { Lease, type LeaseOwner } from "./lease.ts";
import type { ClientRequest } from "./request.ts";
import type { ServerClock } from "./server_clock.ts";

/** A frame is answered as a whole, so small ones let both ends work at once. */
const FRAME_OPERATIONS_MAX = 256;
const TCP = { frameBytesMax: 256 * 1024, unansweredFramesMax: 4096 };
/** A frame fits one Ethernet packet, and a burst of them fits a socket's buffer. */
const UDP = { frameBytesMax: 1400, unansweredFramesMax: 32 };

const RETRANSMIT_MS = 50;
/** After this many, a request goes by TCP. */
const DATAGRAMS_MAX = 4;
/** How long to keep to TCP once that many have gone unanswered. */
const UDP_REST_MS = 5000;

/** Stands for a request whose result nobody waits for any more. */
const DISCARDED = new Request();
const encoder = new TextEncoder();

interface Frame {
  /** Null where a request has been answered or recalled. */
  requests: (ClientRequest | null)[];
  isCall: boolean;
  byteCount: number;
  handler: ReplyHandler;
  /** Infinity on TCP. */
  retransmitAtMs: number;
}

export interface CarrierOwner extends LeaseOwner {
  readonly credentials: Credentials;
  readonly clock: ServerClock;
  readonly epoch: number;
  readonly keyspaceId: number;
  /** Whether a link that has heard of a newer map may ask for it now. */
  takeTurnForMap(): boolean;
  /** Each request that a link carries comes back once, through one of these two. */
  answered(request: ClientRequest, epoch: number): void;
  returned(request: ClientRequest): void;
  /** Comes before `returned`, for a request that the client has no right to make. */
  denied(request: ClientRequest, reason: string): void;
}

export interface CarrierLink {
  readonly address: string;
  readonly roundTripMs: number;
  refusesOperations: boolean;
  /** Whether the node would have to pass the request on. */
  forwards(request: ClientRequest): boolean;
  heard(): void;
  askForMap(): void;
}

let carrierCount = 0;

export class Carrier {
  readonly lease: Lease;
  unansweredBytes = 0;
  readonly #id = ++carrierCount;
  readonly #link: CarrierLink;
  readonly #owner: CarrierOwner;
  readonly #connection: Connection;
  readonly #frames = new Set<Frame>();
  #unsent: ClientRequest[] = [];
  #datagrams: Datagrams | null = null;
  #udpFromMs: number;

  constructor(link: CarrierLink, owner: CarrierOwner, connection: Connection, udp: boolean) {
    this.#link = link;
    this.#owner = owner;
    this.#connection = connection;
    this.lease = new Lease(connection, owner);
    this.#udpFromMs = udp ? 0 : Infinity;
  }

  get busy(): boolean {
    return this.#frames.size > 0;
  }

  add(request: ClientRequest): void {
    this.#unsent.push(request);
  }

  send(): void {
    if (this.#unsent.length === 0) return;
    const nowMs = performance.now();
    const udp = nowMs >= this.#udpFromMs;
    const direct: ClientRequest[] = [];
    // These may wait out a failover, and must not hold up a frame of the others.
    const forwarded: ClientRequest[] = [];
    const small: ClientRequest[] = [];
    for (const request of this.#unsent) {
      if (request.call.settled) this.#owner.returned(request);
      else if (this.#link.forwards(request)) forwarded.push(request);
      else if (udp && suitsDatagram(request)) small.push(request);
      else direct.push(request);
    }
    this.#unsent = [];
    this.#sendAll(direct, this.#connection, nowMs);
    this.#sendAll(forwarded, this.#connection, nowMs);
    if (small.length > 0) this.#sendAll(small, this.#openDatagrams(), nowMs);
  }

  retransmit(): void {
    if (this.#datagrams === null) return;
    const nowMs = performance.now();
    for (const frame of this.#frames) {
      if (frame.retransmitAtMs > nowMs) continue;
      if (frame.requests.some((request) => request?.datagramsSent === DATAGRAMS_MAX)) {
        this.#udpFromMs = nowMs + UDP_REST_MS;
      }
      this.#datagrams.giveUp(frame.handler);
      this.#returnAll(frame);
    }
  }

  recall(wanted: (request: ClientRequest) => boolean): void {
    const stays = (request: ClientRequest) => {
      if (!wanted(request)) return true;
      this.#owner.returned(request);
      return false;
    };
    for (const frame of this.#frames) {
      frame.requests = frame.requests.map((request) => request && stays(request) ? request : null);
    }
    this.#unsent = this.#unsent.filter(stays);
  }

  close(): void {
    this.lease.end();
    this.recall(() => true);
    this.#datagrams?.close();
  }

  #openDatagrams(): Datagrams {
    if (this.#datagrams?.spent && this.#datagrams.unansweredFrames === 0) {
      this.#datagrams.close();
      this.#datagrams = null;
    }
    const { host, port } = splitAddress(this.#link.address)!;
    const { secret } = this.#owner.credentials;
    return this.#datagrams ??= new Datagrams(this.#connection.remoteAddress ?? host, port, secret);
  }

  /** What the wire has no room for stays unsent until a reply makes some. */
  #sendAll(requests: ClientRequest[], wire: Connection | Datagrams, nowMs: number): void {
    const udp = wire instanceof Datagrams;
    const { frameBytesMax, unansweredFramesMax } = udp ? UDP : TCP;
    let end = 0;
    while (end < requests.length) {
      if (wire.unansweredFrames >= unansweredFramesMax || udp && wire.spent) break;
      const start = end;
      const countMax = requests[start].alone ? 1 : FRAME_OPERATIONS_MAX;
      const endMax = Math.min(requests.length, start + countMax);
      let byteCount = requests[end++].wireBytes;
      for (; end < endMax && !requests[end].alone; end++) {
        const { wireBytes } = requests[end];
        if (byteCount + wireBytes > frameBytesMax) break;
        byteCount += wireBytes;
      }
      this.#sendFrame(requests.slice(start, end), byteCount, wire, nowMs);
    }
    while (end < requests.length) this.#unsent.push(requests[end++]);
  }

  #sendFrame(
    requests: ClientRequest[],
    byteCount: number,
    wire: Connection | Datagrams,
    nowMs: number,
  ): void {
    const handler = (opcode: number, body: Reader) => this.#replied(frame, opcode, body);
    // A call that has its words parsed is on one partition, and travels as any other operation.
    const isCall = requests[0].kind === Kind.Call && requests[0].words === null;
    const frame: Frame = { requests, isCall, byteCount, handler, retransmitAtMs: Infinity };
    this.#frames.add(frame);
    this.unansweredBytes += byteCount;

    const { out } = wire;
    const wireId = wire === this.#connection ? this.#id : 0;
    let claims = false;
    const { keyspaceId } = this.#owner;
    const lengthAt = wire.begin(isCall ? Opcode.Call : Opcode.Operate, handler);
    if (!isCall) {
      out.u32(keyspaceId);
      out.u16(requests.length);
    }
    for (const request of requests) {
      const { claim } = request;
      if (claim !== null) {
        claims = true;
        claim.lease = this.lease;
        claim.generation = this.lease.generation;
      }
      request.wire = request.origin === 0 ? wireId : 0;
      if (request.origin === 0 && request.writes) this.#owner.clock.identify(request, nowMs);
      request.call.sending(request);
      if (isCall) writeCall(out, keyspaceId, request, request.argument);
      else writeRequest(out, request);
    }
    out.endLength(lengthAt);
    if (claims) this.lease.renew(nowMs);

    if (wire instanceof Datagrams) {
      const sentBefore = Math.max(...requests.map((request) => request.datagramsSent++));
      frame.retransmitAtMs = nowMs + RETRANSMIT_MS * 2 ** sentBefore + 2 * this.#link.roundTripMs;
      wire.flush();
    }
  }

  #replied(frame: Frame, opcode: number, body: Reader): void {
    this.#link.heard();
    if (this.#unsent.length > 0) this.#owner.wake();
    if (opcode === Opcode.Error) return this.#refused(frame, readError(body));
    const { requests, isCall } = frame;
    expectReply(isCall ? Opcode.Reply : Opcode.Results, opcode, body);
    const epoch = body.u32();
    if (!isCall && body.u16() !== requests.length) throw new FormatError("wrong number of results");
    for (let index = 0; index < requests.length; index++) {
      const request = requests[index];
      const result = request?.result ?? new Result();
      if (isCall) setOutcome(result, Status.Ok, body.bytes.subarray(body.at, body.end));
      else readResult(body, result, request ?? DISCARDED);
      requests[index] = null;
      if (request !== null) this.#owner.answered(request, epoch);
    }
    this.#remove(frame);
    if (epoch > this.#owner.epoch && this.#owner.takeTurnForMap()) this.#link.askForMap();
  }

  #refused(frame: Frame, { code, message }: { code: number; message: string }): void {
    const requests = frame.requests.filter((request) => request !== null);
    if (code === ErrorCode.Denied) {
      // A secret that may only read must not lose its reads for the company of a write.
      const hasWrites = requests.some((request) => request.writes);
      for (const request of requests) request.call.refused(request);
      for (const request of requests) {
        if (request.writes || !hasWrites) this.#owner.denied(request, message);
      }
      this.#returnAll(frame);
    } else if (frame.retransmitAtMs !== Infinity) {
      // The reply did not fit, so the operations have run: they go again as retries, by TCP.
      for (const request of requests) request.datagramsSent = DATAGRAMS_MAX;
      this.#returnAll(frame);
    } else if (code === ErrorCode.ReplyTooLarge && frame.requests.length > 1) {
      for (const request of requests) request.alone = true;
      this.#returnAll(frame);
    } else if (code === ErrorCode.NotANode) {
      this.#link.refusesOperations = true;
      for (const request of requests) request.call.refused(request);
      this.#returnAll(frame);
    } else {
      this.#remove(frame);
      const reason = code === ErrorCode.UnknownOpcode
        ? `the node at ${this.#link.address} runs a release that takes no commands; upgrade it`
        : message;
      for (const request of requests) {
        setOutcome(request.result, statusOf(code, request), encoder.encode(reason));
        this.#owner.answered(request, this.#owner.epoch);
      }
    }
  }

  #returnAll(frame: Frame): void {
    this.#remove(frame);
    for (const request of frame.requests) if (request !== null) this.#owner.returned(request);
    this.#owner.wake();
  }

  #remove(frame: Frame): void {
    this.#frames.delete(frame);
    this.unansweredBytes -= frame.byteCount;
  }
}

function setOutcome(result: Result, status: number, value: Uint8Array): void {
  result.reset(status);
  result.setValue(value, 0, value.length, true);
}

/** What an Error for a whole frame means for one of its requests. */
function statusOf(code: number, request: ClientRequest): number {
  if (code === ErrorCode.ReplyTooLarge) return request.writes ? Status.Unknown : Status.TooLarge;
  if (code === ErrorCode.UnknownOpcode) return Status.NeedsUpgrade;
  if (code === ErrorCode.Busy || code === ErrorCode.TimedOut) return Status.Unavailable;
  return code >= Status.Unavailable && code < ErrorCode.UnknownOpcode ? code : Status.Invalid;
}

/** A lease belongs to a connection. */
function suitsDatagram(request: ClientRequest): boolean {
  if (request.flags & Flag.Cache) return false;
  return request.datagramsSent < DATAGRAMS_MAX && request.wireBytes <= UDP.frameBytesMax;
}
