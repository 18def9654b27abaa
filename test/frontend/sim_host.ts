/** A simulated node's client connections: the production `Clients` and sessions, on fake wires. */
import { Buffer } from "node:buffer";
import { TICK_MS } from "../../src/base/environment.ts";
import { OPEN_GATE } from "../../src/frontend/access.ts";
import { openMemcachedSession } from "../../src/frontend/memcached/mod.ts";
import { openRespSession } from "../../src/frontend/resp/mod.ts";
import { DatagramServer, X253Session } from "../../src/frontend/x253/mod.ts";
import { Clients } from "../../src/io/net/clients.ts";
import { DEFAULT_LIMITS } from "../support/limits.ts";

const READ_BYTES = 64 * 1024;
const OPENERS = {
  x253: (connection, context) => new X253Session(connection, context),
  resp: openRespSession,
  memcached: openMemcachedSession,
};

/** As a socket does, it reports a write only once the client has read all of it. */
class FakeWire {
  listener;
  remoteHost = "client";
  writtenBytes = 0;
  pendingBytes = 0;
  isEnded = false;
  isDropped = false;
  #process;
  #bytesPerMs = 0;
  #unread = [];
  #read = [];
  #isReading = false;
  #unsent = [];
  #isPaused = false;
  #isSending = false;

  constructor(process) {
    this.#process = process;
  }

  /** What the client has read. */
  get output() {
    return Buffer.concat(this.#read);
  }

  get readBytes() {
    return this.writtenBytes - this.pendingBytes;
  }

  /** The client sends as fast as the server takes it. */
  send(request) {
    const bytes = typeof request === "string" ? Buffer.from(request, "latin1") : request;
    for (let at = 0; at < bytes.length; at += READ_BYTES) {
      this.#unsent.push(bytes.subarray(at, at + READ_BYTES));
    }
    this.#sendNext();
    return this;
  }

  /** The client reads from now on. */
  read(bytesPerMs = 1e6) {
    this.#bytesPerMs = bytesPerMs;
    this.#readNext();
    return this;
  }

  leave() {
    this.#unsent = this.#unread = [];
    this.#process.after(0, () => this.listener.closed("left"));
  }

  write(bytes) {
    this.writtenBytes += bytes.length;
    this.pendingBytes += bytes.length;
    this.#unread.push(bytes);
    this.#readNext();
  }

  offer() {
    return 0;
  }

  pauseReading() {
    this.#isPaused = true;
  }

  resumeReading() {
    this.#isPaused = false;
    this.#sendNext();
  }

  end() {
    this.isEnded = true;
  }

  destroy() {
    this.isDropped = true;
    this.leave();
  }

  #sendNext() {
    if (this.#isSending) return;
    this.#isSending = true;
    this.#process.after(0.05, () => {
      this.#isSending = false;
      if (this.#isPaused || this.#unsent.length === 0) return;
      const bytes = new Uint8Array(this.#unsent.shift());
      this.listener.received(bytes, 0, bytes.length);
      this.#sendNext();
    });
  }

  #readNext() {
    if (this.#isReading || this.#bytesPerMs === 0 || this.#unread.length === 0) return;
    const bytes = this.#unread.shift();
    this.#isReading = true;
    this.#process.after(bytes.length / this.#bytesPerMs, () => {
      this.#isReading = false;
      if (this.isDropped) return;
      this.#read.push(bytes);
      this.pendingBytes -= bytes.length;
      if (this.pendingBytes === 0) this.listener.drained();
      this.#readNext();
    });
  }
}

export class SimHost {
  clients;
  /** The most that was ever charged to the budget. */
  peakBytes = 0;
  #process;
  #context;
  #datagrams;

  constructor(cluster, { via = cluster.addresses[0], limits = {}, gate = OPEN_GATE } = {}) {
    const process = this.#process = cluster.nodes.get(via);
    const clients = this.clients = new Clients({ ...DEFAULT_LIMITS, ...limits }, () => {});
    this.#context = {
      service: process.machine,
      directory: process.machine,
      memcachedKeyspace: "default",
      limits: clients.limits,
      gate,
      connections: clients.counters,
      wallMs: () => process.wallMs(),
      processUsage: () => ({ userSeconds: 2, systemSeconds: 1, residentBytes: 2 ** 26 }),
      requestFlush: (session) => process.after(0.01, () => session.flush()),
      after: (delayMs, callback) => process.after(delayMs, callback),
    };
    this.#datagrams = new DatagramServer(this.#context);
    const { budget } = clients;
    const add = budget.add.bind(budget);
    budget.add = (byteCount) => {
      add(byteCount);
      this.peakBytes = Math.max(this.peakBytes, budget.heldBytes);
    };
    const tick = () => {
      clients.tick();
      process.after(TICK_MS, tick);
    };
    process.after(TICK_MS, tick);
  }

  get heldBytes() {
    return this.clients.budget.heldBytes;
  }

  connect(protocol) {
    const wire = new FakeWire(this.#process);
    this.clients.admit(wire, { open: (client) => OPENERS[protocol](client, this.#context) });
    return wire;
  }

  sendDatagram(address, bytes, answer) {
    const sender = { address, isProven: true, budget: this.clients.budget, answer };
    this.#process.after(0, () => this.#datagrams.received(bytes, sender));
  }
}
