/** One replication link to a master, from the login to its end. */
import { Buffer } from "node:buffer";
import { connect, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { outgoingTls } from "../../io/net/tls.ts";
import { ErrorReply } from "../redis/connection.ts";
import { commandRefused, type RedisOptions } from "../redis/session.ts";
import type { Login } from "../redis/url.ts";
import { CannotFollow } from "./faults.ts";
import { LinkDecoder, type LinkSink } from "./link_decoder.ts";

/** A master that prepares a snapshot sends a line each second. */
const HANDSHAKE_SILENCE_MS = 60_000;
/** Valkey sends the newest kinds of value only to a replica that names a release which has them. */
const VALKEY_VERSION = "9.0.0";
const IS_PASSING = /^(LOADING|NOMASTERLINK|MASTERDOWN|BUSY|TRYAGAIN)|while failing over/;

/** The causes of a link's end that mean that the master has closed it. */
export const DROPPED = /closed it|RESET|EPIPE|other party/;

export const PLAIN_COPY = "without --follow, `weft import --from` makes a plain copy, " +
  "for which the writers must be stopped";

/** A place in a master's history: its replication id, and how many bytes of its stream precede. */
export interface StreamPosition {
  id: string;
  offset: number;
}

export class ReplicationLink {
  readonly address: string;
  /** Where what it carries begins. */
  readonly start: StreamPosition = { id: "?", offset: -1 };
  hasSnapshot = false;
  /** Resolves to the cause. */
  readonly ended: Promise<string>;
  readonly #socket: Socket;
  readonly #decoder = new LinkDecoder();
  #onInput = () => {};
  #heardAtMs = performance.now();
  #isPaused = false;
  #end!: (cause: string) => void;

  constructor({ url, tls }: RedisOptions) {
    const { host, port } = url;
    this.address = url.address;
    this.ended = new Promise((resolve) => this.#end = resolve);
    this.#socket = url.usesTls
      ? connectTls({ host, port, ...outgoingTls(tls.servername ?? host, tls) })
      : connect({ host, port });
    this.#socket.setNoDelay(true)
      .on("error", (error) => this.close(error.message))
      .on("end", () => this.close("Redis closed it"))
      .on("close", () => this.close("Redis closed it"))
      .on("data", (chunk: Buffer) => {
        this.#heardAtMs = performance.now();
        this.#decoder.push(chunk);
        this.#takeInput();
      });
  }

  get isStreaming(): boolean {
    return this.#decoder.isStreaming;
  }

  get silentMs(): number {
    return this.#isPaused ? 0 : performance.now() - this.#heardAtMs;
  }

  /** Asks for the stream from `position` on. Whatever follows the answer waits for `pipe`. */
  async attach(login: Login | null, position: StreamPosition | null): Promise<void> {
    const timer = setInterval(() => {
      if (this.silentMs > HANDSHAKE_SILENCE_MS) this.close("Redis does not answer");
    }, 1000);
    try {
      await this.#attach(login, position);
      this.setPaused(true);
    } catch (error) {
      const hasHungUp = position === null && DROPPED.test((error as Error).message);
      this.close("it was refused");
      if (!hasHungUp || error instanceof CannotFollow) throw error;
      throw new Error(`${(error as Error).message}, as where PSYNC is forbidden; ${PLAIN_COPY}`);
    } finally {
      clearInterval(timer);
    }
  }

  pipe(sink: LinkSink): void {
    this.#onInput = () => this.#decoder.drain(sink);
    this.setPaused(false);
    this.#takeInput();
  }

  setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    this.#isPaused = isPaused;
    this.#heardAtMs = performance.now();
    if (isPaused) this.#socket.pause();
    else this.#socket.resume();
  }

  /** It also keeps the link alive. After a snapshot with a mark, the master waits for the first. */
  acknowledge(offset: number): void {
    if (this.isStreaming) this.#send(["REPLCONF", "ACK", `${offset}`]);
  }

  close(cause: string): void {
    this.#end(cause);
    this.#socket.destroy();
  }

  async #attach(login: Login | null, position: StreamPosition | null): Promise<void> {
    if (login !== null) {
      const reply = await this.#ask("AUTH", ...login.user ? [login.user] : [], login.password);
      if (reply !== "+OK") throw new Error("it refuses the login");
    }
    const capabilities = await this.#ask("REPLCONF", "capa", "eof", "capa", "psync2");
    if (capabilities !== "+OK") throw refusalOf("REPLCONF, which goes before PSYNC", capabilities);
    await this.#ask("REPLCONF", "version", VALKEY_VERSION);
    const next = position === null ? ["?", "-1"] : [position.id, `${position.offset + 1}`];
    const reply = await this.#ask("PSYNC", ...next);
    const [kind, id, offset] = reply.split(" ");
    if (kind === "+FULLRESYNC") {
      this.hasSnapshot = true;
      Object.assign(this.start, { id, offset: Number(offset) });
    } else if (kind === "+CONTINUE" && position !== null) {
      this.#decoder.skipSnapshot();
      Object.assign(this.start, { id: id ?? position.id, offset: position.offset });
    } else throw refusalOf("PSYNC", reply);
  }

  #ask(...words: string[]): Promise<string> {
    this.#send(words);
    return new Promise((resolve, reject) => {
      this.ended.then((cause) => reject(new Error(`the link ended at ${words[0]} (${cause})`)));
      this.#onInput = () => {
        const line = this.#decoder.nextLine();
        if (line === null) return;
        this.#onInput = () => {};
        resolve(line);
      };
    });
  }

  #takeInput(): void {
    try {
      this.#onInput();
    } catch (error) {
      this.close((error as Error).message);
    }
  }

  #send(words: string[]): void {
    const bulks = words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`);
    const isOpen = !this.#socket.destroyed && !this.#socket.writableNeedDrain;
    if (isOpen) this.#socket.write(`*${words.length}\r\n${bulks.join("")}`);
  }
}

function refusalOf(command: string, line: string): Error {
  const reply = new ErrorReply(line.replace(/^-/, ""));
  if (IS_PASSING.test(reply.text)) return new Error(`it is not ready (${reply.text})`);
  if (reply.text.startsWith("NOAUTH")) return commandRefused(command, reply);
  const cause = reply.text.startsWith("NOPERM")
    ? "the account needs +psync and +replconf"
    : "many managed services forbid PSYNC";
  return new CannotFollow(
    `it refuses ${command} (${reply.text}), so it cannot be followed; ${cause}; ${PLAIN_COPY}`,
  );
}
