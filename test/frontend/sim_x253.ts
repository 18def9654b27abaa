/** An X253 connection to a simulated node. It knows only what the library of 0.1.0 knew. */
import assert from "node:assert/strict";
import { Reader } from "../../protocol/bytes.ts";
import { Kind, Request, Result, Status } from "../../protocol/operation.ts";
import { readResult, writeRequest } from "../../protocol/operation_codec.ts";
import { beginBatch, beginFrame, Opcode, readJson } from "../../protocol/x253.ts";
import { firstSlotOf } from "../../src/placement/slots.ts";
import { bytesOf, compose, parse } from "../support/x253.ts";
import { SimHost } from "./sim_host.ts";

export function requestFor(kind: number, key: string, fields: Partial<Request> = {}): Request {
  return Object.assign(new Request().reset(kind).setKey(bytesOf(key)), fields);
}

export class SimX253 {
  /** As at the first sight of the keyspace. */
  readonly id: number;
  readonly partitions: number;
  readonly #cluster;
  readonly #wire;
  #readBytes = 0;

  constructor(cluster, readonly name = "test", via = cluster.addresses[0]) {
    this.#cluster = cluster;
    this.#wire = new SimHost(cluster, { via }).connect("x253").read();
    const { id, groups, data } = this.keyspace();
    this.id = id;
    this.partitions = groups.length * data;
  }

  /** One frame, and its reply. */
  exchange(frame: Uint8Array, keysAsked = 0) {
    const wire = this.#wire.send(frame);
    const isAnswered = () => wire.readBytes > this.#readBytes && wire.pendingBytes === 0;
    this.#cluster.runUntil(isAnswered, "the node answers");
    const bytes = wire.output.subarray(this.#readBytes);
    this.#readBytes += bytes.length;
    return parse(bytes, keysAsked)[0];
  }

  map() {
    const { body } = this.exchange(compose((out) => {
      const lengthAt = beginFrame(out, Opcode.SendMap, 1);
      out.u32(0);
      out.endLength(lengthAt);
    }));
    return readJson(body);
  }

  keyspace() {
    return this.map().keyspaces.find(({ name }) => name === this.name);
  }

  operate(...requests: Request[]): Result[] {
    const { opcode, body, message } = this.exchange(compose((out) => {
      const lengthAt = beginBatch(out, Opcode.Operate, 1, this.id, requests.length);
      for (const request of requests) writeRequest(out, request);
      out.endLength(lengthAt);
    }));
    assert.equal(opcode, Opcode.Results, message);
    body.skip(6);
    return requests.map((request) => readResult(body, new Result(), request));
  }

  /** Takes a Scan, Clear or Count through every partition, and gives each result. */
  *walk(kind: number, count = 10): Generator<Result> {
    for (let partition = 0, cursor = 0; partition < this.partitions;) {
      const slot = firstSlotOf(partition, this.partitions);
      const [result] = this.operate(requestFor(kind, "", { slot, cursor, count }));
      assert.equal(result.status, Status.Ok);
      yield result;
      cursor = kind === Kind.Count ? 0 : result.cursor;
      if (cursor === 0) partition++;
    }
  }

  *scan(count = 10): Generator<string> {
    for (const { value, valueStart, valueEnd } of this.walk(Kind.Scan, count)) {
      for (const keys = new Reader(value, valueStart, valueEnd); !keys.done;) yield keys.text32();
    }
  }
}
