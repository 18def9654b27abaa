/** X253 to one server, with none of the routing and retrying that the client library would add. */
import { Buffer } from "node:buffer";
import { on } from "node:events";
import { connect, type Socket } from "node:net";
import { Reader, Writer } from "../../protocol/bytes.ts";
import {
  beginFrame,
  bodyOffset,
  Opcode,
  readError,
  readJson,
  writeKeys,
  writeMessage,
} from "../../protocol/x253.ts";
import { FrameScanner, INCOMPLETE } from "../../protocol/x253_scanner.ts";
import type { ClusterMap } from "../../src/placement/map.ts";
import type { Server } from "../cluster.ts";

/** One request at a time. */
export class Wire {
  readonly #socket: Socket;

  constructor({ port }: Server) {
    this.#socket = connect(port, "127.0.0.1").setNoDelay(true).on("error", () => {});
  }

  /** Null unless the server has one newer than `epoch`. */
  async map(epoch = 0): Promise<ClusterMap | null> {
    const out = new Writer();
    const lengthAt = beginFrame(out, Opcode.SendMap);
    out.u32(epoch);
    out.endLength(lengthAt);
    const body = await this.#call(out, Opcode.Map);
    return body.done ? null : readJson<ClusterMap>(body);
  }

  async use(keyspace: string): Promise<void> {
    const out = new Writer();
    writeMessage(out, Opcode.Use, 0, keyspace);
    await this.#call(out, Opcode.Ack);
  }

  /** The length of the key's value. */
  async get(key: Uint8Array): Promise<number> {
    const out = new Writer();
    writeKeys(out, Opcode.Get, 0, [key]);
    const body = await this.#call(out, Opcode.Values);
    body.u16();
    return body.u32();
  }

  [Symbol.dispose](): void {
    this.#socket.destroy();
  }

  async #call(request: Writer, expected: number): Promise<Reader> {
    const scanner = new FrameScanner({ frameBytesMax: Infinity, valueBytesMax: Infinity });
    let bytes = Buffer.alloc(0);
    this.#socket.write(request.take());
    for await (const [more] of on(this.#socket, "data", { close: ["close"] })) {
      bytes = Buffer.concat([bytes, more]);
      if (scanner.measure(bytes, 0, bytes.length) === INCOMPLETE) continue;
      const body = new Reader(bytes, bodyOffset(bytes[0]), bytes.length);
      if (bytes[0] !== expected) throw new Error(readError(body).message);
      return body;
    }
    throw new Error("the connection closed");
  }
}
