/** Runs in the hub of the namespaces that its first argument names. The second is a scratch folder. */
import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import { Server, until, weftCommand } from "../../../bench/cluster.ts";
import { Admin } from "../../../src/client/admin.ts";
import { connect } from "../../../src/client/mod.ts";
import { hubAddress, Namespaces, PLACES } from "./namespaces.ts";

const PORT = 7253;
/** Longer than any verdict on a node takes. */
const SWITCH_OUTAGE_MS = 4000;
const VICTIM = 4;

const [prefix, folder] = process.argv.slice(2);
const network = new Namespaces(prefix);
const listen = (advertised) =>
  `--host 0.0.0.0 --insecure --port ${PORT} --advertise ${advertised}`.split(" ");
const hub = `${hubAddress(0, 0)}:${PORT}`;
await using servers = new AsyncDisposableStack();
const start = (command) => servers.use(new Server(PORT, command).start());
const coordinator = start([...weftCommand(), "coordinator", ...listen(hub)]);
const nodes = PLACES.map(({ coordinates, addresses }, at) => {
  const seeds = [0, 1].map((level) => `${hubAddress(level, coordinates[1 - level])}:${PORT}`);
  const flags = `--join ${seeds} --cube ${coordinates} --cube-addresses ${addresses}`.split(" ");
  const serve = ["serve", ...listen(addresses[0]), "--data-dir", join(folder, `${at}`), ...flags];
  return start(network.inside(at, [...weftCommand(), ...serve]));
});

const admin = new Admin(hub);
const logs = () => [coordinator, ...nodes].map(({ log }) => log.slice(-1500)).join("\n");
const healthy = (upCount) =>
  until(() => `${upCount} healthy nodes\n${logs()}`, async () => {
    const status = await admin.send("status", {}).catch(() => null);
    const up = status?.nodes.filter(({ state }) => state === "up");
    return status?.health === "healthy" && up.length === upCount && status;
  });
await healthy(9);
const options = { tier: "replicate", backups: "disk", partitions: 36 };
await admin.send("create-keyspace", { name: "cube", options });
const before = await healthy(9);

await using db = await connect({ servers: [hub], keyspace: "cube" });
const written = new Map();
async function writeRound() {
  const keys = Array.from({ length: 50 }, (_, at) => `key${written.size + at}`);
  const entries = keys.map((key) => [key, new TextEncoder().encode(key.repeat(20))]);
  await db.putMany(entries);
  for (const [key, value] of entries) written.set(key, value);
}
async function checkAll() {
  const values = await db.getMany(written.keys());
  assert.deepEqual(values.map((value) => value && Uint8Array.from(value)), [...written.values()]);
}
try {
  await writeRound();

  for (const level of [1, 0]) {
    network.setSwitch(level, 1, "down");
    const endMs = Date.now() + SWITCH_OUTAGE_MS;
    await until("the outage's end", async () => (await writeRound(), Date.now() > endMs));
    await checkAll();
    assert.equal((await healthy(9)).epoch, before.epoch);
    network.setSwitch(level, 1, "up");
    console.log(`a switch of level ${level} failed, and no role moved`);
  }

  await Promise.all([writeRound(), nodes[VICTIM].stop()]);
  await writeRound();
  await checkAll();
  await healthy(8);
  await checkAll();
  console.log(`a node was killed, and ${written.size} keys are whole`);
} catch (error) {
  console.error(logs());
  throw error;
}
