/**
 * Samples one Redis. A few large keys can hold most of the bytes and be in no sample. So the sizes of the
 * keys seen are checked against the server's memory, and while they leave doubt the walk goes on.
 */
import {
  commandRefused,
  ErrorReply,
  isUnavailable,
  type RedisConnection,
} from "../../transfer/mod.ts";
import type { Inventory } from "../inventory.ts";
import { DatabaseWalk } from "./database_walk.ts";
import { extrapolate, unseenLargeBytesOf } from "./extrapolation.ts";
import type { SourceScope } from "./findings.ts";
import { KeyReader } from "./key_reader.ts";
import type { DatabaseInfo, ServerInfo } from "./server_info.ts";

/** A database's sample, however small its share of the keys. */
const DATABASE_SAMPLE_MIN = 500;
/** As Redis has by default. */
const PROBED_DATABASES = 16;
/** MEMORY USAGE leaves out the tables of keys and of deadlines. These are their usual shares. */
const TABLE_BYTES_PER_KEY = 16;
const TABLE_BYTES_PER_DEADLINE = 24;
/**
 * The keys account for the memory if they come within the sum of these. MEMORY USAGE is itself an
 * estimate, and a table may be twice its usual size.
 */
const MEMORY_TOLERANCE = 0.1;
const MEMORY_TOLERANCE_BYTES_PER_KEY = TABLE_BYTES_PER_KEY;
const MEMORY_TOLERANCE_BYTES = 1024 * 1024;
/** The walk goes on until the standard error of its estimate is this small. */
const ERROR_MAX = 0.01;

export interface SampleLimits {
  /** To measure. */
  sampleKeys: number;
  /** The walk stops at either of these once it has seen `sampleKeys`. */
  seenKeysMax: number;
  durationMs: number;
}

export interface ServerSample {
  /** The plan is for all its keys. */
  isWhole: boolean;
  /** Of the keys in the plan, by MEMORY USAGE. */
  keyBytes: number | null;
  totalKeys: number;
  seenKeys: number;
  measuredKeys: number;
  variance: number;
  unexplainedBytes: number | null;
}

export class ServerSampler {
  readonly #connection: RedisConnection;
  readonly #info: ServerInfo;
  readonly #database: number | null;
  readonly #scope: SourceScope;
  readonly #reader: KeyReader;
  #walks: DatabaseWalk[] = [];
  #hasAllDatabases = true;
  #selected: number;

  /** A `database` of null means all. The connection is in that database, or else in 0. */
  constructor(
    connection: RedisConnection,
    info: ServerInfo,
    database: number | null,
    scope: SourceScope,
  ) {
    this.#connection = connection;
    this.#info = info;
    this.#scope = scope;
    this.#database = database;
    this.#selected = database ?? 0;
    this.#reader = new KeyReader(connection, { probesFieldExpiry: !this.#isToldOfFieldExpiry });
  }

  async run(limits: SampleLimits, inventory: Inventory): Promise<ServerSample> {
    // Where it is known, looking at a key then does not keep it from eviction.
    await this.#connection.call("client", "no-touch", "on");
    await this.#walk(await this.#findDatabases(), limits);
    const excessBytes = -(this.#missingBytes ?? 0);
    const largeShare = excessBytes > 0
      ? Math.max(0, 1 - excessBytes / this.#sum(unseenLargeBytesOf))
      : 1;
    let variance = 0;
    let measuredKeys = 0;
    for (const walk of this.#walks) {
      await this.#enter(walk);
      const added = await extrapolate(walk, this.#reader, inventory, largeShare);
      variance += added.variance;
      measuredKeys += added.measuredCount;
    }
    const withFieldExpiry = this.#sum(({ info }) => info.withFieldExpiry);
    if (this.#isToldOfFieldExpiry && withFieldExpiry > 0) {
      inventory.addObstacle({ kind: "field-expiry", count: withFieldExpiry });
    }
    const forbiddenCount = this.#sum((walk) => walk.forbiddenCount * walk.expansion);
    if (forbiddenCount > 0) {
      this.#scope.note(`left out ${Math.round(forbiddenCount)} keys that the account may not read`);
    }
    return {
      isWhole: this.#isWhole,
      keyBytes: this.#reader.knowsMemory ? this.#sum((walk) => walk.estimatedBytes) : null,
      totalKeys: Math.round(this.#sum((walk) => walk.seenCount * walk.expansion)),
      seenKeys: this.#sum((walk) => walk.seenCount),
      measuredKeys,
      variance,
      unexplainedBytes: this.#isComplete ? 0 : this.#unexplainedBytes,
    };
  }

  get #isToldOfFieldExpiry(): boolean {
    return this.#info.has("keyspace") && !this.#scope.hasPattern;
  }

  get #isComplete(): boolean {
    return this.#walks.every((walk) => walk.isComplete);
  }

  get #isWhole(): boolean {
    return this.#hasAllDatabases && !this.#scope.hasPattern &&
      this.#walks.every((walk) => walk.forbiddenCount === 0);
  }

  /** Redis's memory for keys, less what the walks make of it. Null if the two cannot be compared. */
  get #missingBytes(): number | null {
    const { keyBytes } = this.#info;
    if (keyBytes === null || !this.#isWhole || !this.#reader.knowsMemory) return null;
    return keyBytes -
      this.#sum(({ estimatedBytes, info }) =>
        estimatedBytes + info.keys * TABLE_BYTES_PER_KEY + info.expiring * TABLE_BYTES_PER_DEADLINE
      );
  }

  get #unexplainedBytes(): number | null {
    const missingBytes = this.#missingBytes;
    if (missingBytes === null) return null;
    return missingBytes > this.#toleranceBytes ? Math.round(missingBytes) : 0;
  }

  get #toleranceBytes(): number {
    return MEMORY_TOLERANCE * (this.#info.keyBytes ?? 0) + MEMORY_TOLERANCE_BYTES +
      MEMORY_TOLERANCE_BYTES_PER_KEY * this.#sum(({ info }) => info.keys);
  }

  get #isSure(): boolean {
    const error = Math.sqrt(this.#sum((walk) => walk.variance));
    return Math.abs(this.#missingBytes ?? Infinity) <= this.#toleranceBytes &&
      error <= ERROR_MAX * this.#sum((walk) => walk.estimatedBytes);
  }

  #sum(figureOf: (walk: DatabaseWalk) => number): number {
    return this.#walks.reduce((sum, walk) => sum + figureOf(walk), 0);
  }

  async #walk(databases: DatabaseInfo[], limits: SampleLimits): Promise<void> {
    const totalKeys = databases.reduce((sum, { keys }) => sum + keys, 0);
    const sampleOf = ({ keys }: DatabaseInfo) =>
      Math.max(
        Math.min(DATABASE_SAMPLE_MIN, limits.sampleKeys),
        Math.ceil(limits.sampleKeys * keys / totalKeys),
      );
    this.#walks = databases.map((one) => new DatabaseWalk(one, sampleOf(one), this.#scope));
    for (const walk of this.#walks) {
      while (!walk.isComplete && walk.seenCount < sampleOf(walk.info)) await this.#step(walk);
    }
    const deadlineMs = performance.now() + limits.durationMs;
    const mayStop = () =>
      this.#sum((walk) => walk.seenCount) >= limits.seenKeysMax || performance.now() > deadlineMs ||
      limits.seenKeysMax < Infinity && this.#isSure;
    while (!this.#isComplete && !mayStop()) {
      const open = this.#walks.filter((walk) => !walk.isComplete);
      await this.#step(open.reduce((a, b) => b.expansion > a.expansion ? b : a));
    }
  }

  async #step(walk: DatabaseWalk): Promise<void> {
    await this.#enter(walk);
    await walk.step(this.#connection, this.#reader);
  }

  /** Those with keys that are in the scope and may be selected. */
  async #findDatabases(): Promise<DatabaseInfo[]> {
    const database = this.#database;
    const { note } = this.#scope;
    const listed = this.#info.databases;
    const numbers = database !== null
      ? [database]
      : listed?.map(({ number }) => number) ?? [...Array(PROBED_DATABASES).keys()];
    const found: DatabaseInfo[] = [];
    for (const number of numbers) {
      const refusal = await this.#select(number);
      if (refusal === null) {
        const info = listed === null
          ? await this.#countKeys(number)
          : listed.find((one) => one.number === number);
        if (info !== undefined && info.keys > 0) found.push(info);
      } else if (listed !== null) note(`left out database ${number}, since SELECT is refused`);
      else {
        if (isUnavailable(refusal)) note("SELECT is refused, so only database 0 is in the plan");
        break;
      }
    }
    this.#hasAllDatabases = listed === null ? database === null : found.length === listed.length;
    return found;
  }

  async #countKeys(number: number): Promise<DatabaseInfo> {
    const reply = await this.#connection.call("dbsize");
    if (reply instanceof ErrorReply) throw commandRefused("DBSIZE", reply);
    return { number, keys: Number(reply), expiring: 0, withFieldExpiry: 0 };
  }

  async #enter({ info: { number } }: DatabaseWalk): Promise<void> {
    const refusal = await this.#select(number);
    if (refusal !== null) throw commandRefused(`SELECT ${number}`, refusal);
  }

  async #select(number: number): Promise<ErrorReply | null> {
    if (number === this.#selected) return null;
    const reply = await this.#connection.call("select", `${number}`);
    if (reply instanceof ErrorReply) return reply;
    this.#selected = number;
    return null;
  }
}
