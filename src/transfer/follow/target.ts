/**
 * The keyspaces that are written to. Each is empty before its first write, so no key of the user's is
 * overwritten unasked, and has its expiry held: like any replica it waits for the master's DEL.
 */
import type { AdminCommand, AdminCommands, AdminResult } from "../../../protocol/admin.ts";
import { Admin } from "../../client/admin.ts";
import { type SecurityOptions, WeftError } from "../../client/mod.ts";
import { isDatabase, isDatabaseName } from "../../placement/databases.ts";
import { keyspaceOfDatabase } from "../weft/databases.ts";
import { KeyspaceClient } from "../weft/keyspace.ts";
import { CannotFollow, StartAgain, TargetNotEmpty } from "./faults.ts";

/** If this process is killed, keys expire again after so long. */
const HOLD_MS = 60_000;
const RENEW_AFTER_MS = 10_000;
const RENEW_RETRY_MS = 1000;
/** Nodes judge a hold by their own clocks. */
const CLOCK_SKEW_MS = 5000;
const ADMIN_MS = 8000;
const OUTAGES = ["unreachable", "unavailable", "timeout", "too-few-backups", "disk-failed"];

export interface TargetOptions {
  server: string;
  security: SecurityOptions;
  /** Null follows every database, each into the keyspace with its number. */
  only: { database: number; keyspace: string } | null;
  /** Whether keys that a keyspace has at the start may be deleted. */
  replaces: boolean;
}

interface TakenKeyspace {
  name: string;
  client: KeyspaceClient;
  /** Unix time, since that goes on while a machine sleeps. Infinity while it holds no copy. */
  heldAtMs: number;
  /** As the cluster gave it when the copy began, and at the last renewal. */
  history: string;
  latestHistory: string;
}

export class FollowTarget {
  /** It is followed even if Redis has no key in it. */
  readonly firstDatabase: number;
  readonly #options: TargetOptions;
  readonly #note: (message: string) => void;
  /** The user's server may be the node that fails. */
  #servers: string[];
  /** By database. All that they hold has come from Redis. */
  readonly #taken = new Map<number, TakenKeyspace>();
  #ready = new Map<number, Promise<string>>();
  /** Resolves once what an earlier snapshot left is gone. */
  #emptied: Promise<void> = Promise.resolve();
  readonly #skipped = new Set<number>();
  /** The databases that Redis had at the start. Null until then. */
  #firstDatabases: Set<number> | null = null;
  #renewing: Promise<void> | null = null;
  #renewsAtMs = 0;

  constructor(options: TargetOptions, note: (message: string) => void) {
    this.#options = options;
    this.#note = note;
    this.#servers = [options.server];
    this.firstDatabase = options.only?.database ?? 0;
  }

  get names(): string[] {
    return [...this.#taken.values()].map(({ name }) => name);
  }

  readonly follows = (database: number): boolean =>
    database === this.firstDatabase || this.#options.only === null;

  /** An outage is worth waiting out once the cluster has shown that it can hold a keyspace's expiry. */
  mayRecoverFrom(error: unknown): boolean {
    return this.#taken.size > 0 && error instanceof WeftError && OUTAGES.includes(error.code);
  }

  /** Fails if a keyspace for these databases has keys that must stay. It changes nothing. */
  async check(databases: number[]): Promise<void> {
    const { keyspaces, nodes } = await this.#administer("status", {});
    this.#servers = [...new Set([...this.#servers, ...nodes.map(({ address }) => address)])];
    const { only } = this.#options;
    const used = new Set([this.firstDatabase, ...databases]);
    const isFirst = this.#firstDatabases === null;
    this.#firstDatabases ??= used;
    for (const database of used) {
      if (!this.follows(database)) {
        if (this.#skipped.has(database)) continue;
        this.#skipped.add(database);
        this.#note(`skipping database ${database}; with no --keyspace or /DB all are followed`);
      }
      const name = only?.keyspace ?? keyspaces.find(({ number }) => number === database)?.name;
      if (name === undefined || !this.follows(database) || this.#taken.has(database)) continue;
      this.#requireReplaceable(database, name, await this.#count(name));
    }
    if (!isFirst || only !== null) return;
    // They may be left from an earlier run, and would come back to life at the switch.
    for (const { name, number } of keyspaces) {
      const count = isDatabase(number) && !used.has(number) ? await this.#count(name) : 0;
      if (count === 0) continue;
      this.#note(
        `keyspace ${name} stays as it is (keys: ${count}), though Redis has none in database ${number}`,
      );
    }
  }

  /** Before each snapshot. Keys that Redis has deleted since the last must not stay. */
  startAfresh(): void {
    const earlier = [this.#emptied, ...this.#ready.values()];
    this.#ready = new Map();
    for (const keyspace of this.#taken.values()) keyspace.heldAtMs = Infinity;
    this.#emptied = Promise.allSettled(earlier).then(async () => {
      for (const keyspace of this.#taken.values()) await this.#hold(keyspace);
      await this.flush(null);
    });
    this.#emptied.catch(() => {});
  }

  /** A client of the caller's own, which it closes. */
  async open(database: number): Promise<KeyspaceClient> {
    if (!this.#ready.has(database)) this.#ready.set(database, this.#prepare(database));
    return await this.#connect(await this.#ready.get(database)!);
  }

  /** Null stands for every database. */
  async flush(database: number | null): Promise<void> {
    for (const [number, { client }] of this.#taken) {
      if (database === null || database === number) await client.clear();
    }
  }

  async countKeys(): Promise<number> {
    const counts = await Promise.all([...this.#taken.values()].map(({ client }) => client.count()));
    return counts.reduce((sum, count) => sum + count, 0);
  }

  /** Throws unless the cluster still has all that it has acknowledged. */
  async checkHistories(): Promise<void> {
    await Promise.all([...this.#taken.values()].map((keyspace) => this.#renew(keyspace)));
    this.checkHolds();
  }

  /** Call it often. It renews them, and throws once keys may have expired or been lost that Redis still has. */
  checkHolds(): void {
    for (const { name, heldAtMs, history, latestHistory } of this.#taken.values()) {
      if (heldAtMs === Infinity || latestHistory === history) continue;
      throw new StartAgain(`keyspace ${name} has lost data meanwhile`);
    }
    const nowMs = Date.now();
    const due = [...this.#taken.values()].filter(({ heldAtMs }) =>
      nowMs - heldAtMs > RENEW_AFTER_MS
    );
    const lapsed = due.find(({ heldAtMs }) => hasLapsed(heldAtMs));
    if (lapsed !== undefined) {
      throw new StartAgain(`the expiry of keyspace ${lapsed.name} could not be held back`);
    }
    if (due.length === 0 || nowMs < this.#renewsAtMs) return;
    this.#renewing ??= Promise.allSettled(due.map((keyspace) => this.#renew(keyspace))).then(() => {
      this.#renewing = null;
      this.#renewsAtMs = Date.now() + RENEW_RETRY_MS;
    });
  }

  /** Lets keys expire again. */
  async close(): Promise<void> {
    await Promise.allSettled([this.#renewing, this.#emptied, ...this.#ready.values()]);
    await Promise.all([...this.#taken.values()].map(async ({ name, client }) => {
      await this.#administer("hold-expiry", { name, forMs: 0 }).catch((error) => {
        this.#note(`no key of ${name} may expire for ${HOLD_MS / 1000} s more (${error.message})`);
      });
      await client.close();
    }));
  }

  async #prepare(database: number): Promise<string> {
    await this.#emptied;
    if (this.#taken.has(database)) return this.#taken.get(database)!.name;
    const { only, security } = this.#options;
    const name = only?.keyspace ??
      await this.#onAnyServer((server) => keyspaceOfDatabase(server, security, database));
    if (name === null) {
      throw new CannotFollow(
        `no keyspace has the number of database ${database}; ` +
          `make one with \`weft keyspace create NAME --db ${database}\``,
      );
    }
    const keyspace = {
      name,
      client: await this.#connect(name),
      heldAtMs: 0,
      history: "",
      latestHistory: "",
    };
    let count: number;
    try {
      this.#requireReplaceable(database, name, count = await keyspace.client.count());
      await this.#hold(keyspace);
    } catch (error) {
      await keyspace.client.close();
      throw error;
    }
    this.#taken.set(database, keyspace);
    if (count === 0) return name;
    this.#note(`emptying keyspace ${name} (keys: ${count})`);
    await keyspace.client.clear();
    return name;
  }

  async #count(name: string): Promise<number> {
    const client = await this.#connect(name);
    return await client.count().finally(() => client.close());
  }

  /** Any keyspace has a number, so one stray write in Redis must not empty the keyspace that has it. */
  #requireReplaceable(database: number, name: string, count: number): void {
    const { replaces } = this.#options;
    const isExpected = this.#firstDatabases!.has(database);
    if (count === 0 || replaces && (isExpected || isDatabaseName(name))) return;
    const cause = isExpected
      ? "following makes it an exact copy; --replace deletes its keys first"
      : `Redis has begun to use database ${database}; another run with --replace deletes its keys`;
    throw new TargetNotEmpty(
      `keyspace ${name} is not empty (keys: ${count}), and ${cause}, and --keyspace picks another`,
    );
  }

  async #hold(keyspace: TakenKeyspace): Promise<void> {
    const askedAtMs = Date.now();
    const { history } = await this.#administer("hold-expiry", {
      name: keyspace.name,
      forMs: HOLD_MS,
    });
    keyspace.history = keyspace.latestHistory = history;
    keyspace.heldAtMs = askedAtMs;
  }

  /** A renewal that may have come late must not hide the gap. */
  async #renew(keyspace: TakenKeyspace): Promise<void> {
    const askedAtMs = Date.now();
    const { history } = await this.#administer("hold-expiry", {
      name: keyspace.name,
      forMs: HOLD_MS,
    });
    keyspace.latestHistory = history;
    if (!hasLapsed(keyspace.heldAtMs)) keyspace.heldAtMs = Math.max(keyspace.heldAtMs, askedAtMs);
  }

  #connect(name: string): Promise<KeyspaceClient> {
    return this.#onAnyServer((server) => KeyspaceClient.open(server, name, this.#options.security));
  }

  #administer<C extends AdminCommand>(
    command: C,
    parameters: AdminCommands[C][0],
  ): Promise<AdminResult<C>> {
    return this.#onAnyServer((server) =>
      new Admin(server, this.#options.security).send(command, parameters, { timeoutMs: ADMIN_MS })
    );
  }

  /** The task must be safe to repeat. A server that cannot be reached goes to the end of the list. */
  async #onAnyServer<T>(task: (server: string) => Promise<T>): Promise<T> {
    let fault: unknown;
    for (const server of this.#servers) {
      try {
        return await task(server);
      } catch (error) {
        if (!(error instanceof WeftError) || error.code !== "unreachable") throw error;
        this.#servers = [...this.#servers.filter((other) => other !== server), server];
        fault ??= error;
      }
    }
    throw fault;
  }
}

function hasLapsed(heldAtMs: number): boolean {
  return Date.now() - heldAtMs > HOLD_MS - CLOCK_SKEW_MS;
}
