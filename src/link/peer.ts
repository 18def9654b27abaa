/**
 * The one ordered link to another node, with the leases granted over it.
 *
 * A node announces each new epoch on the link before anything that it sends under that map, and the
 * receiver holds all later frames back until it has that map too. So no frame is ever judged by a
 * map older than its sender's: a deposed primary learns that it is deposed before it can count an
 * acknowledgement or a lease from anyone who knows.
 */
import { FormatError, Reader, Writer } from "../../protocol/bytes.ts";
import { HEARTBEAT_MS, LEASE_MS, SUSPECT_MS } from "../../protocol/control.ts";
import { speaksFirstLink } from "../../protocol/first_release.ts";
import {
  beginFrame,
  HEADER_BYTES,
  Link,
  writeFixedFrame,
  writeFrameHeader,
} from "../../protocol/link.ts";
import { IN_FLIGHT_SHARE } from "../../protocol/memory.ts";
import type { Channel, ChannelOwner } from "./channel.ts";
import { type Context, DiskState, Pressure } from "./context.ts";
import { RequestLane } from "./request_lane.ts";
import { RoundTrips } from "./round_trips.ts";
import { type Acknowledged, UnackedUpdates } from "./unacked_updates.ts";

/** The grantor waits a little longer than the holder, in case its clock runs faster. */
export const GRANT_MS = LEASE_MS * 1.02;
/** Time to redial a broken link before its other end is reported. */
const REDIAL_GRACE_MS = 50;
const UNACKED_BYTES_MAX = 4 * 1024 * 1024;
/** An Ack counts updates modulo 2^16, so one must be sent well before that wraps. */
const ACK_EVERY = 16_384;
const LONG_OUTPUT_BYTES = 192 * 1024;
const HELD_BYTES_MAX = 256 * 1024 * 1024;

export interface PeerEvents {
  opened(peer: Peer): void;
  closed(peer: Peer): void;
  frame(peer: Peer, opcode: number, body: Reader): void;
  /** Applies a run of updates, and returns how many it had. */
  updates(peer: Peer, run: Reader): number;
  /** Writes which map this node has, as the body of Send-Map. */
  nameMap(out: Writer): void;
}

export class Peer implements ChannelOwner {
  readonly id: number;
  readonly address: string;
  readonly requests: RequestLane = new RequestLane();
  readonly roundTrips: RoundTrips = new RoundTrips();
  /** The newest map that it has announced on this connection. */
  epoch = 0;
  pressure: number = Pressure.None;
  roomBytes = Infinity;
  /** This node's part of what it can take before its pressure is heard of. */
  inFlightBytesMax = Infinity;
  diskState: number = DiskState.Fine;
  releasedEpoch = 0;
  /** Until then it promotes nobody in our place without our knowing. */
  leaseUntilMs = -Infinity;
  /** Until then it may answer reads on the strength of our lease. */
  grantedUntilMs = -Infinity;
  /** When the last round trip ended. */
  heardAtMs: number;
  heartbeatAtMs = -Infinity;
  /** When any bytes last came. A congested path delays round trips, but still delivers. */
  receivedAtMs = -Infinity;
  keepsInput = false;

  readonly #context: Context;
  readonly #events: PeerEvents;
  #channel: Channel | null = null;
  #unackedBytesMax = UNACKED_BYTES_MAX;
  #answered = false;
  #brokeAtMs = Infinity;
  #held: { opcode: number; id: number; body: Reader }[] = [];
  #heldBytes = 0;
  #behindSinceMs = Infinity;
  #unacked = new UnackedUpdates();
  #updatesReceived = 0;
  #acksOwed = 0;

  constructor(context: Context, events: PeerEvents, id: number, address: string) {
    this.#context = context;
    this.#events = events;
    this.id = id;
    this.address = address;
    this.heardAtMs = context.nowMs;
  }

  get isOpen(): boolean {
    return this.#channel !== null;
  }

  get isSilent(): boolean {
    const { nowMs } = this.#context;
    return nowMs - this.heardAtMs > SUSPECT_MS ||
      nowMs - this.#brokeAtMs > REDIAL_GRACE_MS;
  }

  /** The link version that both ends speak; 0 while the link is down. */
  get version(): number {
    return this.#channel?.version ?? 0;
  }

  get isReachable(): boolean {
    return this.#answered && !this.isSilent;
  }

  get isCongested(): boolean {
    return this.#unacked.byteCount > this.#unackedBytesMax;
  }

  /** Updates on their way cannot take it past its limit, even if `senders` nodes send their most. */
  fitWindow(limitBytes: number, senders: number): void {
    this.inFlightBytesMax = IN_FLIGHT_SHARE * limitBytes / senders;
    this.#unackedBytesMax = Math.min(UNACKED_BYTES_MAX, this.inFlightBytesMax);
  }

  /** Where to write a frame. Whatever is written while the link is down is dropped. */
  get out(): Writer {
    this.#context.requestFlush();
    return this.#channel?.out ?? new Writer();
  }

  open(channel: Channel): void {
    this.close();
    this.#channel = channel;
    channel.owner = this;
    channel.trust();
    this.#context.env.log("debug", `the link to ${this.address} speaks version ${channel.version}`);
    this.#brokeAtMs = Infinity;
    this.sendHeartbeat();
    this.#events.opened(this);
  }

  close(): void {
    if (this.#channel === null) return;
    this.#channel.close();
    this.#channel = null;
    this.#answered = false;
    this.#brokeAtMs = this.#context.nowMs;
    // Each connection opens with a heartbeat, so a false epoch does not outlast its link.
    this.epoch = 0;
    this.#held = [];
    this.#unacked = new UnackedUpdates();
    this.#heldBytes = this.#updatesReceived = this.#acksOwed = 0;
    this.requests.clear();
    this.#events.closed(this);
  }

  closed(cause: string): void {
    this.#context.readClocks();
    this.#context.env.log("debug", `the link to ${this.address} closed: ${cause}`);
    this.close();
  }

  receiving(): void {
    this.#context.readClocks();
    this.#context.requestFlush();
    this.receivedAtMs = this.#context.nowMs;
    this.keepsInput = false;
  }

  sendHeartbeat(): void {
    const { epoch, nowMs, pressure, diskState, releasedEpoch, roomBytes } = this.#context;
    const out = this.out;
    const frame = beginFrame(out, Link.Heartbeat);
    out.u32(epoch);
    out.f64(nowMs);
    // Version 1 has no higher pressure, and a primary that speaks it shrinks its caches at no other.
    out.u8(speaksFirstLink(this) ? Math.min(pressure, Pressure.Over) : pressure);
    out.u8(diskState);
    out.u32(releasedEpoch);
    if (!speaksFirstLink(this)) out.f64(roomBytes);
    out.endLength(frame);
    this.heartbeatAtMs = nowMs;
  }

  /** Adds an update's frame, and expects its acknowledgement. The caller fills in the last bytes. */
  addUpdate(opcode: number, follower: Acknowledged, bodyBytes: number): Writer {
    const { out } = this;
    const at = out.reserve(HEADER_BYTES + bodyBytes);
    writeFrameHeader(out.view, at, opcode, this.#unacked.add(follower, bodyBytes), bodyBytes);
    return out;
  }

  frame(opcode: number, id: number, body: Reader): void {
    if (opcode === Link.Map || opcode === Link.MapChange || opcode === Link.SendMap) {
      return this.#events.frame(this, opcode, body);
    }
    if (opcode === Link.Heartbeat) this.epoch = Math.max(this.epoch, body.u32());
    if (this.epoch <= this.#context.epoch && this.#held.length === 0) {
      return this.#handle(opcode, id, body);
    }
    this.keepsInput = true;
    this.#behindSinceMs = Math.min(this.#behindSinceMs, this.#context.nowMs);
    this.#heldBytes += 64 + body.end - body.at;
    if (this.#heldBytes > HELD_BYTES_MAX) throw new FormatError("too much came ahead of its map");
    this.#held.push({ opcode, id, body: new Reader(body.bytes, body.at, body.end) });
  }

  /** Handles the frames that waited for the map just installed. */
  releaseHeld(): void {
    if (this.epoch > this.#context.epoch) return;
    const channel = this.#channel;
    const held = this.#held;
    this.#held = [];
    this.#heldBytes = 0;
    this.#behindSinceMs = Infinity;
    try {
      for (const { opcode, id, body } of held) {
        if (this.#channel === channel) this.#handle(opcode, id, body);
      }
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.closed(`bad input: ${error.message}`);
    }
  }

  /** Asks the peer for its map if the coordinator has not sent it in good time. */
  tick(): void {
    const { nowMs } = this.#context;
    if (this.#held.length > 0 && nowMs - this.#behindSinceMs > HEARTBEAT_MS) {
      this.#behindSinceMs = nowMs;
      const out = this.out;
      const frame = beginFrame(out, Link.SendMap);
      if (!speaksFirstLink(this)) this.#events.nameMap(out);
      out.endLength(frame);
    }
  }

  flush(): void {
    const channel = this.#channel;
    if (channel === null) return;
    if (this.#acksOwed > 0) this.#sendAck();
    this.requests.drainInto(channel);
    channel.flush();
  }

  /** Call it between frames, so that bulk data does not grow the buffer for a whole turn. */
  sendIfLong(): void {
    const channel = this.#channel;
    if (channel !== null && channel.out.length >= LONG_OUTPUT_BYTES) channel.flush();
  }

  #handle(opcode: number, id: number, body: Reader): void {
    switch (opcode) {
      case Link.ReplicatedPut:
      case Link.ReplicatedDelete:
        return this.#applied(this.#events.updates(this, body));
      case Link.Ack:
        return this.#unacked.acknowledge(id);
      case Link.Heartbeat:
        return this.#grant(body);
      case Link.Grant:
        return this.#granted(body.f64());
      case Link.Commit:
      case Link.Synced:
      case Link.Fetch:
      case Link.FetchRun:
      case Link.Chunks:
      case Link.Pause:
        return this.#events.frame(this, opcode, body);
      case Link.Fragment:
        this.keepsInput = true;
        // Any answer wakes the sender, which then adds more fragments.
        this.#sendAck();
        return this.requests.receive(
          body,
          (inner, whole) => this.#events.frame(this, inner, whole),
        );
      default:
        this.keepsInput = true;
        return this.#events.frame(this, opcode, body);
    }
  }

  #grant(heartbeat: Reader): void {
    const sentAtMs = heartbeat.f64();
    this.pressure = heartbeat.u8();
    this.diskState = heartbeat.u8();
    this.releasedEpoch = heartbeat.u32();
    if (!speaksFirstLink(this)) this.roomBytes = heartbeat.f64();
    else this.roomBytes = this.pressure === Pressure.None ? Infinity : 0;
    this.grantedUntilMs = this.#context.nowMs + GRANT_MS;
    const out = this.out;
    const frame = beginFrame(out, Link.Grant);
    out.f64(sentAtMs);
    out.endLength(frame);
  }

  #granted(sentAtMs: number): void {
    // The lease runs from when we sent the heartbeat, which is before the grantor saw it.
    this.leaseUntilMs = Math.max(this.leaseUntilMs, sentAtMs + LEASE_MS);
    this.heardAtMs = this.#context.nowMs;
    this.#answered = true;
    this.roundTrips.add(sentAtMs, this.heardAtMs);
  }

  #sendAck(): void {
    this.#acksOwed = 0;
    writeFixedFrame(this.out, Link.Ack, this.#updatesReceived);
  }

  #applied(count: number): void {
    this.#updatesReceived = this.#updatesReceived + count & 0xffff;
    if ((this.#acksOwed += count) >= ACK_EVERY) this.#sendAck();
  }
}
