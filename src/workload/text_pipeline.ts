/**
 * What the RESP and memcached drivers share: a connection whose commands go out in one write a turn
 * and are answered in order. If it breaks, its commands fail and the next one dials again.
 */
import type { Socket } from "node:net";
import { setImmediate } from "node:timers";
import { NO_BYTES, Writer } from "../../protocol/bytes.ts";
import type { Credentials } from "../client/credentials.ts";
import { dial, send } from "../client/sockets.ts";

const TIMEOUT_MS = 15_000;
const LINE_BYTES_MAX = 128 * 1024;
const CR = 13;
const LF = 10;
const ZERO = 48;

export type Values = (Uint8Array | null)[];

export interface PendingCommand {
  /** Filled in as the reply arrives. */
  readonly values: Values;
  /** How many keys it names. */
  readonly count: number;
  readonly reads: boolean;
  /** The parser's own note. */
  cursor: number;
  error: string | null;
  resolve(values: Values): void;
  reject(error: Error): void;
}

/**
 * Takes one line of a reply, without its CRLF. Returns the length of the block that follows it,
 * which is pushed to the command's values; or {@link NO_BLOCK}. Throws on a line that it cannot read.
 */
export type LineParser = (
  command: PendingCommand,
  bytes: Uint8Array,
  start: number,
  end: number,
) => number;
export const NO_BLOCK = -1;

export interface Dialect {
  parseLine: LineParser;
  isComplete(command: PendingCommand): boolean;
  /** Sends whatever each new connection must start with. */
  greet(pipeline: TextPipeline): Promise<unknown>;
}

export class TextPipeline {
  readonly out: Writer = new Writer();
  readonly #address: string;
  readonly #credentials: Credentials;
  readonly #dialect: Dialect;
  #socket: Socket | null = null;
  #commands: PendingCommand[] = [];
  #answered = 0;
  #flushing = false;
  #isVerifying = false;
  /** The start of a line that the last buffer cut short. */
  #rest: Uint8Array = NO_BYTES;
  /** A block with its CRLF, while it spans buffers. */
  #block: Uint8Array | null = null;
  #blockFilled = 0;

  constructor(address: string, credentials: Credentials, dialect: Dialect) {
    this.#credentials = credentials;
    this.#address = address;
    this.#dialect = dialect;
  }

  async open(): Promise<void> {
    this.#dial();
    await this.#dialect.greet(this);
  }

  /** Call it before writing a command to `out`. The promise is of that command's values. */
  begin(count: number, reads: boolean): Promise<Values> {
    if (this.#socket === null) {
      const socket = this.#dial();
      this.#dialect.greet(this).catch((error) => socket.destroy(error));
    }
    if (!this.#flushing) setImmediate(this.#flush);
    this.#flushing = true;
    return new Promise((resolve, reject) => {
      this.#commands.push({ values: [], count, reads, cursor: 0, error: null, resolve, reject });
    });
  }

  ascii(text: string): void {
    const start = this.out.reserve(text.length);
    const { bytes } = this.out;
    for (let at = 0; at < text.length; at++) bytes[start + at] = text.charCodeAt(at);
  }

  /** A number and a CRLF. */
  numberLine(value: number): void {
    let digitCount = 1;
    for (let power = 10; power <= value; power *= 10) digitCount++;
    const start = this.out.reserve(digitCount);
    for (let at = start + digitCount - 1; at >= start; at--, value = Math.floor(value / 10)) {
      this.out.bytes[at] = ZERO + value % 10;
    }
    this.endLine();
  }

  endLine(): void {
    this.out.u16(CR << 8 | LF);
  }

  close(): Promise<void> {
    if (this.#socket !== null) this.#break(this.#socket, new Error("the driver is closed"));
    return Promise.resolve();
  }

  #dial(): Socket {
    this.#isVerifying = this.#credentials.tls !== null;
    const received = (bytes: Uint8Array) => {
      try {
        this.#received(bytes);
      } catch (error) {
        this.#break(socket, error as Error);
      }
    };
    const socket: Socket = dial(this.#address, this.#credentials, received)
      .on("secureConnect", () => {
        this.#isVerifying = false;
        this.#flush();
      })
      .setTimeout(TIMEOUT_MS)
      .on("timeout", () => {
        if (this.#commands.length > this.#answered) socket.destroy(new Error("no answer in time"));
      })
      .on("error", (error) => this.#break(socket, error))
      .on("close", () => this.#break(socket, new Error("connection closed")));
    return this.#socket = socket;
  }

  readonly #flush = () => {
    this.#flushing = false;
    if (this.#socket && this.out.length > 0 && !this.#isVerifying) send(this.#socket, this.out);
  };

  #received(bytes: Uint8Array): void {
    let at = 0;
    if (this.#block !== null) {
      at = Math.min(bytes.length, this.#block.length - this.#blockFilled);
      this.#block.set(bytes.subarray(0, at), this.#blockFilled);
      if ((this.#blockFilled += at) < this.#block.length) return;
      this.#commands[this.#answered].values.push(this.#block.subarray(0, -2));
      this.#block = null;
      this.#settleIfComplete();
    } else if (this.#rest.length > 0) {
      const joined = new Uint8Array(this.#rest.length + bytes.length);
      joined.set(this.#rest);
      joined.set(bytes, this.#rest.length);
      bytes = joined;
    }
    this.#rest = bytes.subarray(this.#parse(bytes, at));
    if (this.#rest.length > LINE_BYTES_MAX) throw new Error("a reply's line has no end");
    if (this.#answered * 2 >= this.#commands.length) {
      this.#commands = this.#commands.slice(this.#answered);
      this.#answered = 0;
    }
  }

  /** Returns where it stopped. */
  #parse(bytes: Uint8Array, at: number): number {
    const { buffer, byteOffset, length } = bytes;
    while (true) {
      let end = at;
      while (end < length && bytes[end] !== LF) end++;
      if (end === length) return at;
      const command = this.#commands[this.#answered];
      if (command === undefined) throw unreadable(bytes, at, end - 1);
      const blockBytes = this.#dialect.parseLine(command, bytes, at, end - 1);
      at = end + 1;
      if (blockBytes !== NO_BLOCK) {
        if (at + blockBytes + 2 > length) {
          this.#block = new Uint8Array(blockBytes + 2);
          this.#block.set(bytes.subarray(at));
          this.#blockFilled = length - at;
          return length;
        }
        command.values.push(new Uint8Array(buffer, byteOffset + at, blockBytes));
        at += blockBytes + 2;
      }
      this.#settleIfComplete();
    }
  }

  #settleIfComplete(): void {
    const command = this.#commands[this.#answered];
    if (!this.#dialect.isComplete(command)) return;
    this.#answered++;
    if (command.error === null) command.resolve(command.values);
    else command.reject(new Error(command.error));
  }

  #break(socket: Socket, error: Error): void {
    if (socket !== this.#socket) return;
    socket.destroy();
    for (const command of this.#commands.slice(this.#answered)) command.reject(error);
    this.#socket = this.#block = null;
    this.#commands = [];
    this.#rest = NO_BYTES;
    this.#answered = this.out.length = 0;
  }
}

export function readNumber(bytes: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) {
    if (bytes[at] < ZERO || bytes[at] > ZERO + 9) throw unreadable(bytes, start, end);
    value = value * 10 + bytes[at] - ZERO;
  }
  return value;
}

export function lineText(bytes: Uint8Array, start: number, end: number): string {
  return new TextDecoder().decode(bytes.subarray(start, Math.min(end, start + 200)));
}

export function unreadable(bytes: Uint8Array, start: number, end: number): Error {
  return new Error(`a reply of another protocol: ${lineText(bytes, start, end)}`);
}
