/** One Redis, asked as a client beside its replication link: how far it is, and what a key holds now. */
import type { Buffer } from "node:buffer";
import { EXPIRES_AT_MS_MAX } from "../../../protocol/operation.ts";
import { ErrorReply, type RedisCommand, type RedisReply } from "../redis/connection.ts";
import {
  commandRefused,
  isUnavailable,
  logIn,
  type RedisOptions,
  type RedisSession,
} from "../redis/session.ts";
import { bufferOf } from "../plain_text.ts";
import { CannotFollow } from "./faults.ts";
import { PLAIN_COPY, ReplicationLink, type StreamPosition } from "./link.ts";
import { optionsOfNode, type RedisNode, Topology } from "../redis/topology.ts";

export interface MasterInfo {
  position: StreamPosition;
  /** The replication id that it had before its latest failover. */
  earlierId: string;
  isCluster: boolean;
  /** A replica that is cut off from its own master. */
  isCutOff: boolean;
  /** By database. */
  keyCounts: Map<number, number>;
}

/** A key as it was at one place in the stream. */
export interface KeyReading {
  position: StreamPosition;
  /** As DUMP gives it. Null if the key is absent. */
  payload: Buffer | null;
  expiresAtMs: number;
}

export class Master {
  readonly options: RedisOptions;
  /** In a cluster. */
  readonly nodeId: string;
  #session: Promise<RedisSession> | null = null;
  #isClosed = false;
  /** PEXPIRETIME came with Redis 7.0. */
  #hasExpireTime = false;

  constructor(options: RedisOptions, nodeId = "") {
    this.options = options;
    this.nodeId = nodeId;
  }

  get address(): string {
    return this.options.url.address;
  }

  /** The same Redis, over a connection of its own. */
  again(): Master {
    return new Master(this.options, this.nodeId);
  }

  /** For the address in a redirect, whose host may be either name of a node, or be left out. */
  isAt(address: string): boolean {
    const { url: { host, port }, tls } = this.options;
    return [host, tls.servername, ""].some((name) => address === `${name}:${port}`);
  }

  /** Another node of its cluster, with the same login. */
  peer(node: RedisNode): Master {
    return new Master(optionsOfNode(this.options, node), node.id);
  }

  async attach(position: StreamPosition | null, signal: AbortSignal): Promise<ReplicationLink> {
    const { login } = await this.#open();
    signal.throwIfAborted();
    const link = new ReplicationLink(this.options);
    const close = () => link.close("following has stopped");
    signal.addEventListener("abort", close);
    await link.attach(login, position).finally(() => signal.removeEventListener("abort", close));
    return link;
  }

  /** One reply holds all of it, so the counts are those at the position. */
  async info(): Promise<MasterInfo> {
    const text = await this.#require(["info"], "INFO");
    this.#hasExpireTime = parseInt(fieldOf(text, "redis_version")) >= 7;
    const counts = [...text.matchAll(/^db(\d+):keys=(\d+)/gm)];
    return {
      position: positionOf(text),
      earlierId: fieldOf(text, "master_replid2"),
      isCluster: fieldOf(text, "cluster_enabled") === "1",
      isCutOff: fieldOf(text, "master_link_status") === "down",
      keyCounts: new Map(counts.map(([, database, count]) => [Number(database), Number(count)])),
    };
  }

  async topology(): Promise<Topology> {
    const text = await this.#require(["cluster", "nodes"], "CLUSTER|NODES");
    return new Topology(text, this.options.url.host);
  }

  /** Null if Redis does not say. */
  async keysOf(words: Uint8Array[]): Promise<Buffer[] | null> {
    const [reply] = await this.#send([["command", "getkeys", ...words.map(bufferOf)]]);
    return Array.isArray(reply) ? reply as Buffer[] : null;
  }

  /** `isAsking` reads from a node that is importing the keys' slots. */
  async read(
    keys: { database: number; key: Buffer }[],
    isAsking: boolean,
  ): Promise<(KeyReading | ErrorReply)[]> {
    const expiry = this.#hasExpireTime ? "pexpiretime" : "pttl";
    const transactions = keys.map(({ database, key }) => {
      const commands: RedisCommand[] = [["multi"], ["dump", key], [expiry, key]];
      commands.push(["info", "replication"], ["exec"]);
      if (isAsking) commands.unshift(["asking"]);
      // Between keys the connection is in database 0, the only one that a cluster can select.
      const select = (database: number): RedisCommand => ["select", `${database}`];
      return database === 0 ? commands : [select(database), ...commands, select(0)];
    });
    const replies = await this.#send(transactions.flat());
    const baseMs = expiry === "pttl" ? Date.now() : 0;
    return transactions.map(({ length }) => readingOf(replies.splice(0, length), baseMs));
  }

  close(): void {
    this.#isClosed = true;
    this.#hangUp();
  }

  async #require(command: RedisCommand, name: string): Promise<string> {
    const [reply] = await this.#send([command]);
    if (!(reply instanceof ErrorReply)) return String(reply);
    const fault = commandRefused(name, reply);
    throw isUnavailable(reply)
      ? new CannotFollow(`${fault.message}; following needs PSYNC too; ${PLAIN_COPY}`)
      : fault;
  }

  async #send(commands: RedisCommand[]): Promise<RedisReply[]> {
    const session = this.#open();
    const { connection } = await session;
    return await connection.pipeline(commands).catch((error: Error) => {
      if (this.#session === session) this.#hangUp();
      throw new Error(error.message.replace(/; run the import again$/, ""));
    });
  }

  #open(): Promise<RedisSession> {
    if (this.#isClosed) return Promise.reject(new Error("following has stopped"));
    return this.#session ??= logIn(this.options).catch((error) => {
      this.#session = null;
      throw error;
    });
  }

  #hangUp(): void {
    this.#session?.then(({ connection }) => connection.close(), () => {});
    this.#session = null;
  }
}

/** Of the databases that `includes` picks. */
export function keyCountOf(
  infos: MasterInfo[],
  includes: (database: number) => boolean = () => true,
): number {
  return infos.flatMap(({ keyCounts }) => [...keyCounts])
    .reduce((sum, [database, count]) => includes(database) ? sum + count : sum, 0);
}

function fieldOf(info: string, name: string): string {
  return new RegExp(`^${name}:(\\S*)`, "m").exec(info)?.[1] ?? "";
}

function positionOf(info: string): StreamPosition {
  return {
    id: fieldOf(info, "master_replid"),
    offset: Number(fieldOf(info, "master_repl_offset")),
  };
}

/** The expiry counts from `baseMs`. */
function readingOf(replies: RedisReply[], baseMs: number): KeyReading | ErrorReply {
  const refusal = replies.find((reply) => reply instanceof ErrorReply);
  if (refusal !== undefined) return refusal;
  const [payload, expiry, info] = replies.find(Array.isArray) as (Buffer | Error | string | null)[];
  if (payload instanceof Error) return new ErrorReply(payload.message);
  const expiresAtMs = Number(expiry) < 0 ? 0 : Math.min(baseMs + Number(expiry), EXPIRES_AT_MS_MAX);
  return { position: positionOf(String(info)), payload: payload as Buffer | null, expiresAtMs };
}
