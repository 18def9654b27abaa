/** What the stories store, and ask of their clusters from outside the containers. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import { Admin } from "../../src/client/admin.ts";
import { connect } from "../../src/client/mod.ts";
import { entriesOf } from "../disk/real_cluster.ts";
import { type Container, SECRETS } from "./engine.ts";

export const LOGIN = { secret: SECRETS.admin };
export const KEYSPACES = {
  coded: { tier: "hybrid", data: 3, tolerate: 2, partitions: 15, persist: "sync" },
  copied: { tier: "replicate", tolerate: 1, partitions: 10, persist: "async" },
};
const ENTRIES = entriesOf("kept", 300, 10_000);
/** Far below the drain-timeout, and far above what a stop takes on a busy machine. */
const STOP_MS = 45_000;

export const addressOf = ({ recipe }: Container) => `${recipe.name}:1600`;

export const statusOf = (node: Container) => new Admin(addressOf(node), LOGIN).send("status", {});

export function awaitHealthy(nodes: Container[]) {
  let last;
  return until(() => `health, not ${JSON.stringify(last)}`, async () => {
    last = await statusOf(nodes[0]).catch(String);
    return last.health === "healthy" && last.nodes.length === nodes.length && last;
  });
}

export async function store(nodes: Container[]): Promise<void> {
  const servers = nodes.map(addressOf);
  for (const [name, options] of Object.entries(KEYSPACES)) {
    await new Admin(servers[0], LOGIN).send("create-keyspace", { name, options });
    await using db = await connect({ servers, keyspace: name, ...LOGIN });
    await db.putMany([...ENTRIES]);
  }
}

export async function checkStored(nodes: Container[]): Promise<void> {
  for (const keyspace in KEYSPACES) {
    await using db = await connect({ servers: nodes.map(addressOf), keyspace, ...LOGIN });
    const values = await db.getMany([...ENTRIES.keys()]);
    const texts = values.map((value) => value && new TextDecoder().decode(value));
    assert.ok([...ENTRIES.values()].every((text, at) => text === texts[at]), keyspace);
  }
}

/** Sends each SIGTERM, and waits for all to exit with code 0. */
export async function stopTogether(containers: Container[]): Promise<void> {
  let codes;
  Promise.all(containers.map((one) => one.stop())).then((all) => codes = all);
  await until("all to stop", () => codes, STOP_MS);
  assert.deepEqual(codes, containers.map(() => 0));
}
