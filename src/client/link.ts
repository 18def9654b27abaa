/**
 * One address, over as many connections as it takes: dialling with back-off, the handshake, and
 * judging whether the node is answering.
 *
 * Requests go out only after the handshake, so those for a node that cannot be reached are surely
 * not applied. The handshake fetches a map, which proves that the node is of this cluster.
 *
 * A node that owes a reply and has gone quiet is asked for the map, which a live one answers even
 * while its operations wait. If it stays quiet it is *silent*, and in the end it is hung up on.
 */
import { FormatError, type Reader } from "../../protocol/bytes.ts";
import { Opcode, readJson } from "../../protocol/x253.ts";
import { type ClusterMap, MAP_FORMAT } from "../placement/map.ts";
import { Carrier, type CarrierLink, type CarrierOwner } from "./carrier.ts";
import { Connection, type ConnectionOwner, expectReply } from "./connection.ts";
import type { ClientRequest } from "./request.ts";

const PROBE_MS = 75;
const SILENT_MS = 150;
const HANG_UP_MS = 2000;
/** A node is given time to receive what it was sent: at this rate before it counts as silent... */
const FAST_BYTES_PER_MS = 50_000;
/** ...and at this one before it is hung up on. */
const SLOW_BYTES_PER_MS = 500;
const BACK_OFF_MS_MIN = 20;
const BACK_OFF_MS_MAX = 1000;

export interface LinkOwner extends CarrierOwner {
  forwards(link: Link, request: ClientRequest): boolean;
  /** Returns false to reject the map's cluster. */
  mapReceived(map: ClusterMap): boolean;
  linkRecovered(): void;
  linkBroke(wasOpen: boolean): void;
}

let linkCount = 0;

export class Link implements CarrierLink, ConnectionOwner {
  readonly id: number = ++linkCount;
  readonly address: string;
  /** It is a coordinator. */
  refusesOperations = false;
  silent = false;
  roundTripMs = 0;
  readonly #udp: boolean;
  readonly #owner: LinkOwner;
  #connection: Connection | null = null;
  /** Null until the handshake is done. */
  #carrier: Carrier | null = null;
  #askingForMap = false;
  #quietMs = 0;
  #failures = 0;
  #cause = "";
  #isDenied = false;
  #redialAtMs = 0;

  constructor(address: string, udp: boolean, owner: LinkOwner) {
    this.address = address;
    this.#udp = udp;
    this.#owner = owner;
  }

  get open(): boolean {
    return this.#carrier !== null;
  }

  get answering(): boolean {
    return this.#carrier !== null && !this.silent;
  }

  /** Its last connection broke, and no other has opened since. */
  get failed(): boolean {
    return this.#failures > 0;
  }

  /** It has refused the secret, and is not being asked again just now. */
  get denied(): boolean {
    return this.#isDenied && this.#connection === null;
  }

  get fault(): string | null {
    return this.failed ? this.#cause : this.silent ? "not answering" : null;
  }

  /** Dials if it is time to. Returns whether the node is answering, or is worth waiting for. */
  reach(): boolean {
    if (this.#connection === null && performance.now() >= this.#redialAtMs) this.#dial();
    return this.#connection !== null && !this.failed && !this.silent;
  }

  forwards(request: ClientRequest): boolean {
    return this.#owner.forwards(this, request);
  }

  /** Only while {@link answering}. */
  carry(request: ClientRequest): void {
    this.#carrier!.add(request);
  }

  recall(wanted: (request: ClientRequest) => boolean): void {
    this.#carrier?.recall(wanted);
  }

  askForMap(): void {
    const connection = this.#connection;
    if (connection === null || this.#askingForMap) return;
    this.#askingForMap = true;
    const lengthAt = connection.begin(Opcode.SendMap, (opcode, body) => {
      expectReply(Opcode.Map, opcode, body);
      this.#askingForMap = false;
      if (!body.done) this.#mapped(connection, body);
    });
    connection.out.u32(this.open ? this.#owner.epoch : 0);
    connection.out.endLength(lengthAt);
    this.#owner.wake();
  }

  flush(): void {
    this.#carrier?.send();
    this.#connection?.flush();
  }

  tick(elapsedMs: number): void {
    const carrier = this.#carrier;
    if (this.#connection === null) return;
    if (carrier !== null && !carrier.busy && !this.#askingForMap) return;
    carrier?.retransmit();
    this.#quietMs += elapsedMs;
    const overdueMs = this.#quietMs - 2 * this.roundTripMs;
    const byteCount = carrier?.unansweredBytes ?? 0;
    if (overdueMs >= HANG_UP_MS + byteCount / SLOW_BYTES_PER_MS) {
      return this.#connection.giveUp();
    }
    if (overdueMs >= SILENT_MS + byteCount / FAST_BYTES_PER_MS) this.silent = true;
    // A node that has not joined yet has no map to end the handshake with, and is asked again.
    if (overdueMs >= PROBE_MS || carrier === null) this.askForMap();
  }

  heard(): void {
    // Empty answers from a node that has not joined are no reason to keep requests waiting for it.
    if (this.#carrier === null) return;
    this.#quietMs = 0;
    if (!this.silent) return;
    this.silent = false;
    this.#owner.linkRecovered();
  }

  pushed(body: Reader): void {
    this.#carrier?.lease.invalidate(body);
  }

  broke(cause: string, isDenied: boolean): void {
    const wasOpen = this.open;
    this.#hangUp();
    const backOffMs = Math.min(BACK_OFF_MS_MIN * 2 ** this.#failures++, BACK_OFF_MS_MAX);
    this.#redialAtMs = performance.now() + backOffMs * (1 + Math.random()) / 2;
    this.#cause = cause;
    this.#isDenied = isDenied;
    this.#owner.linkBroke(wasOpen);
  }

  retire(): void {
    this.#redialAtMs = Infinity;
    this.#hangUp();
  }

  #dial(): void {
    const dialledAtMs = performance.now();
    const connection = this.#connection = new Connection(
      this.address,
      this.#owner.credentials,
      this,
    );
    connection.hello((wallMs) => {
      const nowMs = performance.now();
      this.#owner.clock.learn(wallMs, dialledAtMs, nowMs);
      // Either trip may have been stretched by a pause at one end, and both seldom are.
      this.roundTripMs = Math.min(connection.dialMs, nowMs - dialledAtMs - connection.dialMs);
    });
    this.askForMap();
  }

  #mapped(connection: Connection, body: Reader): void {
    const map = readJson<ClusterMap>(body);
    if (map.format !== MAP_FORMAT) {
      throw new FormatError(`its map has format ${map.format}; use the client of its release`);
    }
    if (!this.#owner.mapReceived(map)) throw new FormatError("it belongs to another cluster");
    if (this.#connection !== connection || this.open) return;
    this.#carrier = new Carrier(this, this.#owner, connection, this.#udp);
    this.#failures = this.#quietMs = 0;
    this.silent = this.refusesOperations = false;
    this.#owner.linkRecovered();
  }

  #hangUp(): void {
    this.#carrier?.close();
    this.#connection?.close();
    this.#connection = this.#carrier = null;
    this.#askingForMap = this.silent = false;
    this.#quietMs = 0;
  }
}
