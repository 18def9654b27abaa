import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect as connectTcp, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { ErrorCode, Opcode } from "../../protocol/x253.ts";
import { connect } from "../../src/client/mod.ts";
import { makeCertificates } from "../support/certificates.ts";
import { lacks, runTool } from "../support/peers.ts";
import {
  ask,
  auth,
  exchange,
  get,
  message,
  openDatagrams,
  parse,
  put,
  summary,
  use,
} from "../support/x253.ts";

const SECRETS = {
  admin: "admin-5f1c9a7e20b4",
  cluster: "cluster-83d0e6b1c742",
  other: "other-0c4e7a1b9d36",
};
const [WRITER, READER] = ["writer-6a2f8c0d13e5", "reader-b7e3190a4c68"];
const DENIED = `error ${ErrorCode.Denied}`;

function setUp() {
  const folder = mkdtempSync(join(tmpdir(), "weft-security-"));
  const servers = [];
  for (const [name, secret] of Object.entries(SECRETS)) {
    writeFileSync(join(folder, name), `${secret}\n`);
  }
  writeFileSync(
    join(folder, "credentials"),
    `[writer]\nsecret = "${WRITER}"\nwrite = ["default"]\n[reader]\nsecret = "${READER}"\nread = ["default"]`,
  );
  return {
    folder,
    secrets: `--admin-secret-file ${folder}/admin --cluster-secret-file ${folder}/cluster`,
    async start(line, port?) {
      port ??= await freePort();
      servers.push(
        new Server(port, [...weftCommand(), ...`${line} --port ${port}`.split(" ")]).start(),
      );
      return servers.at(-1);
    },
    async [Symbol.asyncDispose]() {
      await Promise.all(servers.map((server) => server.stop()));
      rmSync(folder, { recursive: true });
    },
  };
}

function weft(line) {
  const [program, ...args] = weftCommand();
  return runTool(program, [...args, ...line.split(" ")]);
}

function awaitNodes(count, flags) {
  let last = "";
  return until(() => `${count} nodes: ${last}`, async () => {
    last = (await weft(`status --json ${flags}`)).output;
    const status = last.startsWith("{") && JSON.parse(last);
    return status && status.nodes.length === count && status.repair === null && last;
  });
}

/** Port forwarding that records what passes. */
async function forward(port) {
  const seen = [];
  const sockets = [];
  const server = createServer((near) => {
    const far = connectTcp(port, "127.0.0.1");
    for (const [from, to] of [[near, far], [far, near]]) {
      sockets.push(from.on("data", (bytes) => seen.push(bytes)).on("error", () => to.destroy()));
      from.pipe(to);
    }
  }).listen(await freePort(), "127.0.0.1");
  await once(server, "listening");
  return {
    port: server.address().port,
    seen: () => Buffer.concat(seen).toString("latin1"),
    async [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), "close");
    },
  };
}

Deno.test("secrets", async (t) => {
  await using world = setUp();
  const { folder, secrets } = world;
  const [port, secondPort, httpPort] = [await freePort(), await freePort(), await freePort()];
  // Either node may join last, and that one dials the link.
  await using outside = await forward(port);
  await using toSecond = await forward(secondPort);
  const common = `serve ${secrets} --credentials-file ${folder}/credentials --log-level debug`;
  const first = await world.start(
    `${common} --advertise localhost:${outside.port} --http-port ${httpPort}`,
    port,
  );
  const second = await world.start(
    `${common} --advertise localhost:${toSecond.port} --join 127.0.0.1:${outside.port}`,
    secondPort,
  );
  const asAdmin = `--server ${second.address} --secret-file ${folder}/admin`;
  const status = await awaitNodes(2, asAdmin);
  assert.equal(
    (await weft(`keyspace create private --tier replicate --tolerate 1 ${asAdmin}`)).code,
    0,
  );

  await t.step("nodes link through port forwarding, and the secret does not pass", async () => {
    assert.match(status, new RegExp(`localhost:${outside.port}`));
    // This client dials no forwarded port, so only the link between the nodes can show the value.
    const replies = await ask(port, auth(1, WRITER), put(2, ["linked", "on its way to a backup"]));
    assert.deepEqual(replies, ["1 ack", "2 ack"]);
    const seen = outside.seen() + toSecond.seen();
    assert.match(seen, /clusterId/);
    assert.match(seen, /on its way to a backup/);
    assert.ok(!seen.includes(SECRETS.cluster));
  });

  await t.step("a stranger can do nothing", async () => {
    const stats = Uint8Array.of(Opcode.SendStats, 0, 3);
    assert.deepEqual(
      await ask(port, put(1, ["k", "v"]), get(2, "k"), stats),
      [1, 2, 3].map((id) => `${id} ${DENIED}`),
    );
    assert.deepEqual(await ask(port, put(1, ["k", new Uint8Array(5000)])), [`1 ${DENIED}`]);
    assert.deepEqual(await ask(port, auth(1, SECRETS.cluster), auth(2, WRITER)), [`1 ${DENIED}`]);
    const { code, output } = await weft(`status --server ${first.address}`);
    assert.equal(code, 3);
    assert.match(output, /secret/);
  });

  await t.step("a credential has its rights and no more", async () => {
    const stop = message(Opcode.StopServer, 6, "");
    const frames = [put(2, ["k", "v"]), get(3, "k"), use(4, "private"), get(5, "k"), stop];
    const rest = ["3 v", `4 ${DENIED}`, `5 ${DENIED}`, `6 ${DENIED}`];
    assert.deepEqual(await ask(port, auth(1, WRITER), ...frames), ["1 ack", "2 ack", ...rest]);
    assert.deepEqual(await ask(port, auth(1, READER), ...frames), [
      "1 ack",
      `2 ${DENIED}`,
      ...rest,
    ]);
    await using reader = await connect({ servers: [second.address], secret: READER });
    await assert.rejects(reader.put("k", "w"), /may not write/);
    assert.equal(await reader.getText("k"), "v");
    writeFileSync(join(folder, "writer"), WRITER);
    const dropping = await weft(
      `keyspace drop private --server ${second.address} --secret-file ${folder}/writer`,
    );
    assert.match(dropping.output, /admin secret/);
  });

  await t.step("a login holds for one datagram", async () => {
    using udp = openDatagrams(port);
    assert.deepEqual(summary(parse(await udp.exchange(auth(1, READER), get(2, "k")))), [
      "1 ack",
      "2 v",
    ]);
    assert.deepEqual(summary(parse(await udp.exchange(get(3, "k")))), [`3 ${DENIED}`]);
  });

  await t.step("metrics need a secret, and liveness does not", async () => {
    const statusOf = async (path, headers = {}) => {
      const response = await fetch(`http://127.0.0.1:${httpPort}${path}`, { headers });
      await response.text();
      return response.status;
    };
    assert.equal(await statusOf("/metrics"), 401);
    assert.equal(await statusOf("/metrics", { authorization: `Bearer ${READER}` }), 200);
    assert.equal(await statusOf("/livez"), 200);
  });

  await t.step("a node with another secret, or none, is told why it cannot join", async () => {
    const wrong = await world.start(
      `serve --join ${first.address} --cluster-secret-file ${folder}/other`,
    );
    const none = await world.start(`serve --join ${first.address}`);
    assert.deepEqual([await wrong.exited, await none.exited], [2, 2]);
    assert.match(wrong.log, /different cluster secrets/);
    assert.match(none.log, /the other has none/);
  });

  await t.step("no secret reaches the log, the status or the map", async () => {
    const map = await exchange(
      port,
      auth(1, READER),
      Uint8Array.of(Opcode.SendMap, 0, 2, 0, 0, 0, 4, 0, 0, 0, 0),
    );
    assert.deepEqual(new Set(map.toString().match(/"seed":\d+/g)), new Set(['"seed":0']));
    for (const secret of [...Object.values(SECRETS), WRITER, READER]) {
      assert.ok(!`${first.log}${second.log}${status}${map}`.includes(secret));
    }
  });
});

Deno.test("mutual TLS", { ignore: lacks("which", "openssl", "redis-cli") }, async (t) => {
  await using world = setUp();
  const [ours, theirs] = ["ours", "theirs"].map((name) => makeCertificates(world.folder, name));
  const flagsOf = ({ cert, key }, ca = ours.ca) =>
    `--tls-ca ${ca} --tls-cert ${cert} --tls-key ${key}`;
  const [firstPort, secondPort, respPort] = [await freePort(), await freePort(), await freePort()];
  // Either node may join last, and that one dials the link.
  await using toFirst = await forward(firstPort);
  await using toSecond = await forward(secondPort);
  const behind = ({ port }) =>
    `serve ${flagsOf(ours)} --tls-client-certs --advertise 127.0.0.1:${port}`;
  const first = await world.start(behind(toFirst), firstPort);
  const second = await world.start(
    `${behind(toSecond)} --join 127.0.0.1:${toFirst.port} --resp-port ${respPort}`,
    secondPort,
  );
  await awaitNodes(2, `--server ${second.address} ${flagsOf(ours)}`);

  await t.step("clients are served, and links carry nothing in the clear", async () => {
    const tls = Object.fromEntries(
      Object.entries(ours).map(([name, path]) => [name, readFileSync(path, "utf8")]),
    );
    await using db = await connect({ servers: [`127.0.0.1:${toSecond.port}`], tls });
    await db.put("k", "plain to see".repeat(50_000));
    const redis =
      `-p ${respPort} --tls --cacert ${ours.ca} --cert ${ours.cert} --key ${ours.key} strlen k`;
    assert.equal((await runTool("redis-cli", redis.split(" "))).output.trim(), "600000");
    const seen = toFirst.seen() + toSecond.seen();
    assert.ok(seen.length > 2 * 600_000, "the value passed to its primary, and on to the backup");
    assert.doesNotMatch(seen, /plain to see|clusterId/);
  });

  await t.step("a client without a certificate of the authority is not", async () => {
    for (const flags of ["", ` --tls-ca ${ours.ca}`, ` ${flagsOf(theirs)}`]) {
      assert.equal((await weft(`status --server ${first.address}${flags}`)).code, 3, flags);
    }
  });

  await t.step("a node that trusts another authority says so", async () => {
    const stranger = await world.start(
      `serve ${flagsOf(theirs, theirs.ca)} --join ${first.address}`,
    );
    await until(() => `a complaint in ${stranger.log}`, () => /no TLS link/.test(stranger.log));
  });
});
