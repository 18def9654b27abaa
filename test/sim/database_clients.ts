/**
 * Redis clients that use one new database after another while the faults go on. Each database has a counter,
 * which no reply may show lower than an earlier one did. They also ask for INFO, which must never fail.
 */
import assert from "node:assert/strict";
import { machinesIn } from "../../src/placement/machines.ts";
import { upIn, weakestTolerance } from "../../src/placement/tolerance.ts";
import { SimClient } from "../resp/sim_client.ts";
import type { Cluster } from "./cluster.ts";

const CLIENTS = 4;
/** The run's keyspace has the number 1. */
const FIRST = 2;
const LAST = 6;
const DATABASE_MS = 1500;
const POLL_MS = 2;

export class DatabaseClients {
  readonly #cluster: Cluster;
  readonly #startMs: number;
  /** By number: the highest count that has been shown, and the INCRs that have been sent. */
  readonly #shown = new Array(LAST + 1).fill(0);
  readonly #sent = new Array(LAST + 1).fill(0);
  readonly #faults: string[] = [];
  #isStopped = false;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#startMs = cluster.world.nowMs;
    for (let count = 0; count < CLIENTS; count++) this.#request();
  }

  stop(): void {
    this.#isStopped = true;
    const { map } = this.#cluster;
    // The faults' budget cannot foresee on which nodes a keyspace will be made.
    for (const keyspace of map.keyspaces.filter(({ name }) => /^db\d/.test(name))) {
      if (weakestTolerance(keyspace, upIn(map), machinesIn(map)) >= 0) continue;
      this.#cluster.tryAdmin({ command: "drop-keyspace", name: keyspace.name });
    }
  }

  /** On a healthy cluster, INFO must count what DBSIZE does. */
  check(): void {
    const cluster = this.#cluster;
    assert.deepEqual(this.#faults, []);
    const client = new SimClient(cluster, { via: cluster.world.random.pick(cluster.addresses) });
    const sizes = cluster.map.keyspaces.toSorted((a, b) => a.number - b.number).flatMap(
      ({ number }) => {
        const size = client.pipeline(`SELECT ${number}`, "DBSIZE")[1].slice(1);
        return size === "0" ? [] : `db${number}:keys=${size}`;
      },
    );
    assert.deepEqual(client.call("INFO keyspace").match(/db\d+:keys=\d+/g) ?? [], sizes);
  }

  #request(): void {
    const cluster = this.#cluster;
    const { world, world: { random } } = cluster;
    if (this.#isStopped) return;
    const again = () => world.after(random.scaled(1, 100), () => this.#request());
    const process = random.pick(cluster.live);
    if (process?.state !== "running" || process.machine.map === null) return again();
    const age = (world.nowMs - this.#startMs) / DATABASE_MS;
    const number = Math.min(LAST, FIRST + Math.floor(age));
    const command = random.pick(["GET n", "GET n", "GET n", "INCR n", "INFO keyspace"]);
    const least = this.#shown[number];
    if (command === "INCR n") this.#sent[number]++;
    const client = new SimClient(cluster, { via: process.address }).start(
      `SELECT ${number}`,
      command,
    );
    const replies = [];
    // One that hangs on a paused node must not hold up the next.
    let hasNext = false;
    const poll = (waitedMs: number) => {
      replies.push(...client.takeReplies());
      const isOver = replies.length === 2 || process.state === "crashed" || this.#isStopped;
      if (!hasNext && (hasNext = isOver || waitedMs > 300)) again();
      if (!isOver) return world.after(POLL_MS, () => poll(waitedMs + POLL_MS));
      process.after(0, () => client.drop());
      if (replies.length === 2 && replies[0] === "+OK") {
        this.#judge(command, number, least, replies[1]);
      }
    };
    poll(0);
  }

  #judge(command: string, number: number, least: number, reply: string): void {
    const { world } = this.#cluster;
    const fault = `at ${world.nowMs} ms, ${command} in database ${number} got ${reply}`;
    if (command === "INFO keyspace") {
      if (!reply.startsWith("$# Keyspace")) this.#faults.push(fault);
    } else if (reply[0] !== "-") {
      const count = Math.max(0, Number(reply.slice(1)));
      const isStale = count < least + Number(command === "INCR n");
      if (isStale || count > this.#sent[number]) this.#faults.push(`${fault} after ${least}`);
      if (this.#shown[number] === 0 && count > 0) world.count("database made");
      this.#shown[number] = Math.max(this.#shown[number], count);
    }
  }
}
