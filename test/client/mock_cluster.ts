/**
 * Nodes on loopback that share one table, and fail exactly when a test says so. Each has a hook,
 * `intercept`, that sees an Operate frame and decides when, and whether, it is run and answered.
 */
import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { freePort } from "../../bench/cluster.ts";
import { NO_BYTES, Reader, Writer } from "../../protocol/bytes.ts";
import { ALL_KEYS, cacheHash } from "../../protocol/cache.ts";
import { beginFrame, FRAME_BYTES_MAX, FrameSplitter, readJson } from "../../protocol/link.ts";
import { Flag, Kind, Request, Result, Status } from "../../protocol/operation.ts";
import { readRequest, writeResult } from "../../protocol/operation_codec.ts";
import { DATAGRAM_BYTES_MAX, ErrorCode, Opcode } from "../../protocol/x253.ts";
import { partitionOfSlot, slotOf } from "../../src/placement/slots.ts";

const PARTITIONS = 6;

export async function until(condition) {
  for (const deadlineMs = Date.now() + 20_000; !await condition(); await delay(2)) {
    if (Date.now() > deadlineMs) throw new Error(`never came true: ${condition}`);
  }
}

export function keyOf(op) {
  return Buffer.from(op.key.subarray(op.keyStart, op.keyEnd)).toString("latin1");
}

export function partitionOf(key) {
  const bytes = Buffer.from(key, "latin1");
  return partitionOfSlot(slotOf(bytes, 0, bytes.length), PARTITIONS);
}

export class MockCluster {
  nodes = [];
  table = new Map();
  outcomes = new Map();
  clusterId = "mock";
  keyspaceId = 9;
  epoch = 1;
  clockSkewMs = 0;
  term = 1;
  /** What a barrier for an earlier term is answered. */
  barrierStatus = Status.Ok;
  leaseMs = 60_000;
  copyMs = 60_000;
  secret = null;
  /** Node indexes, by partition. */
  primaries = [];
  admin = (_request) => ({ ok: true, result: null });

  static async start(nodeCount = 3) {
    const cluster = new MockCluster();
    for (let index = 0; index < nodeCount; index++) {
      cluster.nodes.push(await new MockNode(cluster, `zone${index}`).listen());
    }
    cluster.primaries = Array.from({ length: PARTITIONS }, (_, index) => index % nodeCount);
    return cluster;
  }

  get servers() {
    return [this.nodes[0].address];
  }

  get nowMs() {
    return Date.now() + this.clockSkewMs;
  }

  get map() {
    const ids = this.nodes.map((_, index) => index + 1);
    const groups = this.primaries.map((primary) => ({
      primaries: [{ node: primary + 1 }],
      backups: ids.filter((id) => id !== primary + 1).map((node) => ({ node, ready: true })),
    }));
    return {
      format: 1,
      clusterId: this.clusterId,
      epoch: this.epoch,
      nodes: this.nodes.map(({ address, zone }, at) => ({
        id: at + 1,
        address,
        zone,
        state: "up",
      })),
      keyspaces: [{ id: this.keyspaceId, name: "default", backups: "memory", data: 1, groups }],
    };
  }

  keyLedBy(nodeIndex) {
    for (let n = 0;; n++) if (this.primaries[partitionOf(`k${n}`)] === nodeIndex) return `k${n}`;
  }

  move(from, to) {
    this.primaries = this.primaries.map((primary) => primary === from ? to : primary);
    this.epoch++;
  }

  apply(op) {
    if (op.keyspace !== this.keyspaceId) return op.result.reset(Status.NoKeyspace);
    if (op.kind === Kind.Barrier) {
      return op.result.reset(op.term === this.term ? Status.Ok : this.barrierStatus);
    }
    if (op.flags & Flag.Fast) op.result.term = this.term;
    if (op.flags & Flag.Cache && op.kind === Kind.Get) op.result.cacheMs = this.copyMs;
    const identity = `${op.origin} ${op.stamp}`;
    const earlier = this.outcomes.get(identity);
    // A retry may overtake the first attempt, so either may bear the flag.
    if (earlier && (op.flags | earlier.flags) & Flag.Retry) {
      op.result.status = earlier.result.status;
      const { hasValue, value, valueEnd } = earlier.result;
      if (hasValue) op.result.setValue(value, 0, valueEnd, true);
      return;
    }
    if (op.origin !== 0) this.outcomes.set(identity, op);
    if (op.kind === Kind.Scan) return this.#scan(op);
    const key = keyOf(op);
    if (this.table.get(key)?.expiresAtMs <= this.nowMs) this.table.delete(key);
    const entry = this.table.get(key);
    const value = Buffer.from(op.value.subarray(op.valueStart, op.valueEnd));
    const expiresAtMs = op.flags & Flag.RelativeExpiry ? this.nowMs + op.expiresAtMs : undefined;
    const differs = op.flags & Flag.IfValue && !entry?.value.equals(op.argument);
    if (differs || op.flags & Flag.IfAbsent && entry) op.result.status = Status.ConditionFailed;
    else if (op.kind === Kind.Put) this.table.set(key, { value, expiresAtMs });
    else if (op.kind === Kind.Add) {
      if (entry && !/^-?\d+$/.test(entry.value)) return op.result.reset(Status.NotANumber);
      const sum = Buffer.from(`${BigInt(`${entry?.value ?? 0}`) + BigInt(`${value}`)}`);
      this.table.set(key, { ...entry, value: sum });
      op.result.setValue(sum, 0, sum.length, true);
    } else if (!entry) op.result.status = Status.NotFound;
    else if (op.kind === Kind.Delete) this.table.delete(key);
    else if (op.kind === Kind.Expire) entry.expiresAtMs = expiresAtMs;
    else {
      op.result.setValue(entry.value, 0, entry.value.length, true);
      op.result.expiresAtMs = entry.expiresAtMs ?? 0;
    }
  }

  #scan(op) {
    const partition = partitionOfSlot(op.slot, PARTITIONS);
    const keys = [...this.table.keys()].filter((key) => partitionOf(key) === partition);
    const out = new Writer();
    const end = op.cursor + op.count;
    for (const key of keys.slice(op.cursor, end)) out.bytes32(Buffer.from(key, "latin1"));
    op.result.setValue(out.length > 0 ? out.bytes : NO_BYTES, 0, out.length, true);
    op.result.cursor = end < keys.length ? end : 0;
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(this.nodes.map((node) => node.kill()));
  }
}

export class MockNode {
  /** Every Operate frame that has arrived: `{ ops, udp }`. Each request has a `result`. */
  frames = [];
  /** As after SIGSTOP: connections are accepted, and nothing is answered. */
  stopped = false;
  intercept = (frame) => frame.answer();
  sockets = new Set();
  /** The counts in the Dropped frames that have arrived. */
  dropped = [];
  renewals = 0;
  port = 0;
  #server = null;
  #udp = null;

  constructor(cluster, zone) {
    this.cluster = cluster;
    this.zone = zone;
  }

  get address() {
    return `127.0.0.1:${this.port}`;
  }

  get ops() {
    return this.frames.flatMap((frame) => frame.ops);
  }

  async listen() {
    // A port that the system picks for TCP may be taken for UDP.
    this.port ||= await freePort();
    this.#server = createServer((socket) => {
      const splitter = this.#splitter((bytes) => socket.write(bytes), false);
      this.sockets.add(socket.setNoDelay(true));
      socket.on("data", (bytes) => splitter.push(bytes)).on("error", () => {});
      socket.on("close", () => this.sockets.delete(socket));
    }).listen(this.port, "127.0.0.1");
    await once(this.#server, "listening");
    this.#udp = createSocket("udp4", (bytes, { port }) => {
      this.#splitter((reply) => this.#udp.send(reply, port, "127.0.0.1"), true).push(bytes);
    }).bind(this.port, "127.0.0.1");
    await once(this.#udp, "listening");
    return this;
  }

  /** Without a key, names all. */
  invalidate(key?) {
    const out = new Writer();
    const lengthAt = beginFrame(out, Opcode.Invalidate);
    out.u32(this.cluster.keyspaceId);
    out.u32(key === undefined ? ALL_KEYS : cacheHash(Buffer.from(key), 0, key.length));
    out.endLength(lengthAt);
    for (const socket of this.sockets) socket.write(out.bytes.slice(0, out.length));
  }

  hangUp() {
    for (const socket of this.sockets) socket.destroy();
  }

  async kill() {
    const server = this.#server;
    this.#server = null;
    this.hangUp();
    if (server) {
      await Promise.all([once(server.close(), "close"), once(this.#udp.close(), "close")]);
    }
  }

  #splitter(send, udp) {
    let secret = null;
    const splitter = new FrameSplitter((opcode, id, body) => {
      if (opcode === Opcode.Auth) secret = `${Buffer.from(body.bytes.subarray(body.at, body.end))}`;
      this.#serve(opcode, id, body, send, udp, secret);
    });
    splitter.bodyBytesMax = FRAME_BYTES_MAX;
    return splitter;
  }

  #serve(opcode, id, body: Reader, send, udp, secret) {
    const { cluster } = this;
    const refuse = (code) => send(Uint8Array.of(Opcode.Error, id >> 8, id, code >> 8, code, 0, 0));
    const reply = (write) => {
      const out = new Writer();
      const lengthAt = beginFrame(out, opcode + 1, id);
      write(out);
      out.endLength(lengthAt);
      if (udp && out.length > DATAGRAM_BYTES_MAX) refuse(ErrorCode.UseTcp);
      else send(out.take());
    };
    const json = (value) => reply((out) => out.raw(Buffer.from(JSON.stringify(value))));
    if (opcode !== Opcode.Hello && secret !== cluster.secret) refuse(ErrorCode.Denied);
    else if (opcode === Opcode.Operate) {
      const keyspace = body.u32();
      const ops = Array.from(
        { length: body.u16() },
        () => Object.assign(readRequest(body, new Request()), { keyspace, result: new Result() }),
      );
      const run = (status) =>
        ops.forEach((op) => status ? op.result.reset(status) : cluster.apply(op));
      const results = () =>
        reply((out) => {
          out.u32(cluster.epoch);
          out.u16(ops.length);
          for (const op of ops) writeResult(out, op.result, op);
        });
      const answer = (status) => (run(status), results());
      this.frames.push({ ops, udp });
      if (!this.stopped) this.intercept({ ops, udp, run, results, answer, refuse });
    } else if (this.stopped) return;
    else if (opcode === Opcode.Hello) reply((out) => (out.u16(1), out.f64(cluster.nowMs)));
    else if (opcode === Opcode.Auth) send(Uint8Array.of(Opcode.Ack, id >> 8, id));
    else if (opcode === Opcode.Dropped) this.dropped.push(body.u32());
    else if (opcode === Opcode.Renew) reply((out) => (this.renewals++, out.u32(cluster.leaseMs)));
    else if (opcode === Opcode.Admin) json(cluster.admin(readJson(body)));
    else if (body.u32() < cluster.epoch) json(cluster.map);
    else reply(() => {});
  }
}
