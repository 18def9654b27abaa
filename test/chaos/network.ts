/**
 * A TCP proxy in front of each server, which the server advertises as its address. Faults are set
 * between parties: servers, named by their proxies' addresses, and two crowds of clients.
 *
 * Every connection comes from 127.0.0.1, so the frames must say who dials. A node registers with the
 * coordinator under its address, learns its id from the map that comes back, and gives that id in
 * its hello to a peer.
 */
import type { Buffer } from "node:buffer";
import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import { freePort } from "../../bench/cluster.ts";
import { FrameSplitter, Link, readJson } from "../../protocol/link.ts";
import type { NodeIdentity, Registration } from "../../src/placement/map.ts";
import type { MapChange } from "../../src/placement/map_change.ts";
import { Pipe } from "./pipe.ts";

/** Clients' connections join these in turn, so that a cut can part some of them from a node. */
export const CROWDS = ["even clients", "odd clients"];

/** Where `from:4` lies in a peer's hello. */
const HELLO_FROM_AT = 9;

export interface Impairment {
  /** Whether it affects bytes that travel this way. */
  affects(from: string, to: string): boolean;
  /** Infinity cuts. */
  delayMs: number;
}

/** Stands between a client and a server, and may change what the client is told. */
export type Meddler = (answer: (bytes: Uint8Array) => void) => Listener;

interface Listener {
  asked(bytes: Buffer): void;
  answered(bytes: Buffer): void;
}

interface Passage {
  caller: string;
  callee: string;
  sockets: Socket[];
  pipes: Pipe[];
}

export class Network {
  /** Applies to the clients' connections made from now on. */
  meddler: Meddler | null = null;
  /** Damages the next copy of this text that passes between two nodes, and is then null again. */
  textToDamage: string | null = null;
  readonly #proxies: Server[] = [];
  readonly #passages = new Set<Passage>();
  readonly #impairments = new Set<Impairment>();
  readonly #addressById = new Map<number, string>();
  #clientCount = 0;

  /** Returns the address of a new proxy for this local port. */
  async front(targetPort: number): Promise<string> {
    const port = await freePort();
    const address = `127.0.0.1:${port}`;
    const proxy = createServer((caller) => this.#accept(caller, address, targetPort));
    this.#proxies.push(proxy);
    await once(proxy.listen(port, "127.0.0.1"), "listening");
    return address;
  }

  /** Returns the function that heals it. */
  impair(impairment: Impairment): () => void {
    this.#impairments.add(impairment);
    return () => {
      this.#impairments.delete(impairment);
      for (const { pipes } of this.#passages) for (const pipe of pipes) pipe.pump();
    };
  }

  /** Breaks the open connections at once, and loses what they held. */
  reset(affects: Impairment["affects"]): void {
    for (const { caller, callee, sockets } of this.#passages) {
      if (affects(caller, callee)) sockets.forEach((socket) => socket.destroy());
    }
  }

  async close(): Promise<void> {
    const closed = this.#proxies.map((proxy) => once(proxy.close(), "close"));
    this.reset(() => true);
    await Promise.all(closed);
  }

  #accept(near: Socket, callee: string, targetPort: number): void {
    const far = connect(targetPort, "127.0.0.1");
    const passage: Passage = { caller: "unknown", callee, sockets: [near, far], pipes: [] };
    const inward = new Pipe(near, far, () => this.#delayMs(passage.caller, callee));
    const outward = new Pipe(far, near, () => this.#delayMs(callee, passage.caller));
    passage.pipes = [inward, outward];
    this.#passages.add(passage);
    let openCount = 2;
    for (const socket of passage.sockets) {
      socket.setNoDelay().on("close", () => --openCount === 0 && this.#passages.delete(passage));
    }

    const answer = (bytes: Uint8Array) => outward.send(bytes);
    let listener: Listener | undefined;
    near.on("data", (bytes: Buffer) => {
      listener ??= this.#identify(passage, bytes, answer);
      listener.asked(bytes);
      inward.send(bytes);
    });
    far.on("data", (bytes: Buffer) => listener ? listener.answered(bytes) : answer(bytes));
  }

  /** A hello is written whole and is short, so it comes in one piece. */
  #identify(passage: Passage, hello: Buffer, answer: (bytes: Uint8Array) => void): Listener {
    if (hello[0] === Link.CoordinatorHello) return this.#watchRegistration(passage, answer);
    if (hello[0] === Link.PeerHello) {
      passage.caller = this.#addressById.get(hello.readUInt32BE(HELLO_FROM_AT)) ?? "unknown";
      return {
        asked: (bytes) => this.#damage(bytes),
        answered: (bytes) => answer(this.#damage(bytes)),
      };
    }
    passage.caller = CROWDS[this.#clientCount++ % CROWDS.length];
    return this.meddler?.(answer) ?? { asked() {}, answered: answer };
  }

  #watchRegistration(passage: Passage, answer: (bytes: Uint8Array) => void): Listener {
    let identity: NodeIdentity | undefined;
    const fromNode = new FrameSplitter((opcode, _id, body) => {
      if (opcode !== Link.Register) return;
      const registration = readJson<Registration>(body);
      identity = registration.identity;
      passage.caller = identity.address;
      fromNode.stop();
      if (registration.id !== 0) learn(registration.id);
    });
    const toNode = new FrameSplitter((opcode, _id, body) => {
      if (opcode !== Link.Map && opcode !== Link.MapChange) return;
      const { nodes } = readJson<MapChange>(body);
      const self = nodes?.find(({ incarnation }) => incarnation === identity?.incarnation);
      if (self !== undefined) learn(self.id);
    });
    const learn = (id: number) => {
      this.#addressById.set(id, passage.caller);
      toNode.stop();
    };
    fromNode.bodyBytesMax = toNode.bodyBytesMax = Infinity;
    return {
      asked: (bytes) => fromNode.push(bytes),
      answered(bytes) {
        toNode.push(bytes);
        answer(bytes);
      },
    };
  }

  #damage(bytes: Buffer): Buffer {
    const at = this.textToDamage === null ? -1 : bytes.indexOf(this.textToDamage);
    if (at === -1) return bytes;
    bytes[at] ^= 1;
    this.textToDamage = null;
    return bytes;
  }

  #delayMs(from: string, to: string): number {
    let delayMs = 0;
    for (const impairment of this.#impairments) {
      if (impairment.affects(from, to)) delayMs += impairment.delayMs;
    }
    return delayMs;
  }
}
