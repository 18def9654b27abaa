/**
 * Real redis-server and memcached on free loopback ports, and a bare connection that reads either
 * protocol. Text has one character for each byte.
 */
import { Buffer } from "node:buffer";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import process from "node:process";
import { IS_QUICK } from "./quick.ts";

export { startMemcached, startRedis } from "../../bench/generators.ts";

/**
 * For a test's `ignore`: whether this command fails. In CI a missing tool fails the test instead. A
 * quick run uses no tool.
 */
export function lacks(command: string, ...args: string[]): boolean {
  if (IS_QUICK) return true;
  return process.env.CI !== "true" && spawnSync(command, args, { stdio: "ignore" }).status !== 0;
}

/** Runs a program to its end, without holding up servers in this process. */
export async function runTool(command: string, args: unknown[], input = "") {
  const child = spawn(command, args.map(String), { timeout: 60_000 });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => output += text);
  }
  child.stdin.on("error", () => {}).end(input);
  const [code] = await once(child, "close");
  return { code, output };
}

export function encodeCommand(words: unknown[]): string {
  return `*${words.length}\r\n` +
    words.map((word) => `$${`${word}`.length}\r\n${word}\r\n`).join("");
}

/** A RESP reply that keeps its types: `+OK`, `:1`, `$text`, `_`, `$-1`, or a type and its items. */
export type RespValue = string | RespValue[];

export class Wire implements Disposable {
  readonly socket: Socket;
  readonly #chunks: AsyncIterator<Buffer>;
  #text = "";

  private constructor(socket: Socket) {
    this.socket = socket.setNoDelay(true);
    this.#chunks = socket[Symbol.asyncIterator]();
  }

  static async open(port: number, host = "127.0.0.1"): Promise<Wire> {
    const socket = connect({ port, host, allowHalfOpen: true });
    await once(socket, "connect");
    return new Wire(socket);
  }

  send(text: string): void {
    this.socket.write(Buffer.from(text, "latin1"));
  }

  /** All that comes before `mark`, which is dropped. */
  async readUntil(mark: string): Promise<string> {
    while (!this.#text.includes(mark)) await this.#need();
    return this.#take(this.#text.indexOf(mark), mark.length);
  }

  async readToEnd(): Promise<string> {
    while (await this.#fill());
    return this.#take(this.#text.length, 0);
  }

  async readReply(): Promise<RespValue> {
    const line = await this.readUntil("\r\n");
    const [type, length] = [line[0], Number(line.slice(1))];
    if (!"$=*%~>".includes(type) || length < 0) return line;
    if ("$=".includes(type)) {
      while (this.#text.length < length + 2) await this.#need();
      return type + this.#take(length, 2);
    }
    const items: RespValue[] = [type];
    for (let left = type === "%" ? 2 * length : length; left > 0; left--) {
      items.push(await this.readReply());
    }
    return items;
  }

  async call(...words: unknown[]): Promise<RespValue> {
    return (await this.pipeline([words]))[0];
  }

  async pipeline(commands: unknown[][]): Promise<RespValue[]> {
    this.send(commands.map(encodeCommand).join(""));
    const replies = [];
    while (replies.length < commands.length) replies.push(await this.readReply());
    return replies;
  }

  close(): void {
    this.socket.destroy();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #take(length: number, skipped: number): string {
    const text = this.#text.slice(0, length);
    this.#text = this.#text.slice(length + skipped);
    return text;
  }

  async #fill(): Promise<boolean> {
    const { done, value } = await this.#chunks.next();
    if (!done) this.#text += value.toString("latin1");
    return !done;
  }

  async #need(): Promise<void> {
    if (!await this.#fill()) throw new Error(`closed after ${JSON.stringify(this.#text)}`);
  }
}
