/** A released cluster whose `--etcd` has a path, beside a new one, through upgrade and rollback. */
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { Admin } from "../../src/client/admin.ts";
import { weft } from "../cli/weft.ts";
import { SKIP_ETCD, startEtcd } from "../support/etcd.ts";
import { lacksRelease, releasedBuild } from "../support/release.ts";
import { story } from "../support/story.ts";

const ignore = SKIP_ETCD || lacksRelease();

Deno.test("a cluster that was started with a path keeps its map", { ignore }, async (t) => {
  await using stack = new AsyncDisposableStack();
  const etcd = stack.adopt(await startEtcd(), (etcd) => etcd.close());
  const [older, newer] = [[(await releasedBuild()).binary], weftCommand()];
  const servers = [];
  const start = (program, port, line) => {
    servers.push(new Server(port, [...program, ...`${line} --port ${port}`.split(" ")]).start());
    return stack.use(servers.at(-1));
  };
  const coordinator = (program, port, path, more = "") =>
    start(program, port, `coordinator --etcd ${etcd.url}${path}${more}`);
  const step = story(t, () => servers.map(({ log }) => log).join("---\n"));
  const ask = (server, command, parameters = {}) =>
    new Admin(server.address).send(command, parameters, { timeoutMs: 2000 }).catch(() => null);
  const statusAt = (server, test = () => true) =>
    until(`a status from ${server.address}`, async () => {
      const status = await ask(server, "status");
      return status?.keyspaces.length > 0 && test(status) && status;
    });
  const namesAt = async (server) => (await statusAt(server)).keyspaces.map(({ name }) => name);

  const ports = [await freePort(), await freePort()];
  const prod = ports.map((port) => coordinator(older, port, "/prod"));
  const join = prod.map(({ address }) => address).join();
  const node = start(older, await freePort(), `serve --join ${join}`);
  const names = await namesAt(node);
  let staging;

  /** Both coordinators name one leader, whose map has every change and takes another. */
  const agree = async () => {
    const name = `k${names.length}`;
    names.push(name);
    await until(`the keyspace ${name}`, async () => {
      await ask(node, "create-keyspace", {
        name,
        options: { tier: "replicate", tolerate: 0, partitions: 1 },
      });
      return (await namesAt(node)).includes(name);
    });
    await until("one leader", async () => {
      const [one, other] = await Promise.all(prod.map((server) => statusAt(server)));
      return one.coordinator === other.coordinator;
    });
    for (const server of prod) assert.deepEqual(await namesAt(server), names);
  };
  const replace = async (role, program) => {
    const { coordinator: leader } = await statusAt(node);
    const index = prod.findIndex(({ address }) => (address === leader) === (role === "leader"));
    await prod[index].stop("SIGTERM");
    await statusAt(prod[1 - index], (status) => status.coordinator === prod[1 - index].address);
    prod[index] = coordinator(program, ports[index], "/prod");
    await agree();
  };

  await step("a new cluster starts beside it", async () => {
    await agree();
    staging = coordinator(newer, await freePort(), "/staging");
    const own = start(newer, await freePort(), `serve --join ${staging.address}`);
    assert.deepEqual(await namesAt(own), ["default"]);
    assert.equal((await weft("put k prod --keyspace k1", node.address)).code, 0);
    assert.equal((await weft("get k --keyspace k1", own.address)).code, 2);
  });

  await step("the standby is upgraded", () => replace("standby", newer));
  await step("the leader is upgraded", () => replace("leader", newer));
  await step("the leader is rolled back", () => replace("leader", older));
  await step("the other is rolled back", () => replace("leader", older));

  await step("etcd alone gives the map to either version", async () => {
    assert.equal((await weft("get k --keyspace k1", node.address)).stdout.trim(), "prod");
    await Promise.all([node, ...prod].map((server) => server.stop("SIGINT")));
    for (const program of [older, newer]) {
      const alone = coordinator(program, ports[0], "/prod");
      assert.deepEqual(await namesAt(alone), names);
      await alone.stop("SIGTERM");
    }
    assert.deepEqual((await etcd.keys()).filter((key) => key.endsWith("/map")), [
      "/staging/weft/map",
      "weft/map",
    ]);
  });

  await step("the new cluster goes on with an account limited to its prefix", async () => {
    const file = stack.adopt(Deno.makeTempFileSync(), Deno.removeSync);
    writeFileSync(file, "hunter2\r\n");
    await etcd.addUser("staging", "hunter2", "/staging/");
    await etcd.requireLogins();
    await until("a complaint", () => /wants a login/.test(staging.log));
    await staging.stop("SIGTERM");
    const login = ` --etcd-user staging --etcd-password-file ${file} --log-level debug`;
    staging = coordinator(newer, staging.port, "/staging", login);
    assert.deepEqual(await namesAt(staging), ["default"]);
    assert.doesNotMatch(staging.log, /hunter2/);
  });
});
