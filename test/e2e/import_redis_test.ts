/** `weft import --from`, against a real Redis set up as providers set theirs up. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { createServer } from "node:tls";
import { Cluster, freePort, until } from "../../bench/cluster.ts";
import { finish, spawnWeft, weft } from "../cli/weft.ts";
import { Scratch } from "../disk/real_cluster.ts";
import { makeCertificates } from "../support/certificates.ts";
import { lacks, startRedis, Wire } from "../support/peers.ts";
import { LATEST_MS } from "../transfer/entries.ts";

const ignore = lacks("redis-server", "--version");
const HOUR_MS = 3_600_000;
/** Every password here has this in it. */
const SECRET = "hunter2";

/** A dry run that must end with `code`, say what `said` matches, and keep the password to itself. */
async function copy(url, { flags = [], env = {}, code = 0, said = /./ } = {}) {
  const args = ["import", "--dry-run", "--from", url, ...flags];
  const result = await finish(spawnWeft(args, { env: { ...process.env, ...env } }));
  assert.equal(result.code, code, result.stderr);
  assert.match(result.stderr, said);
  assert(!result.stderr.includes(SECRET), result.stderr);
  return linesOf(result.stdout).map(({ key }) => key).sort();
}

function linesOf(text) {
  return text.split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

Deno.test("a read-only account copies every key with its expiry", { ignore }, async () => {
  await using redis = await startRedis();
  await using cluster = await Cluster.start({
    nodes: 1,
    embedded: true,
    nodeArgs: () => ["--max-value-size", "1KiB"],
  });
  using wire = await Wire.open(redis.port);
  const startMs = Date.now();
  await wire.pipeline([
    ...Array.from({ length: 2500 }, (_, index) => ["SET", `key-${index}`, index]),
    ["SET", "\xff\0", "\0\xfe\r\n", "PX", HOUR_MS],
    ["SET", "", ""],
    ["SET", "far", "x", "PX", LATEST_MS],
    ["SET", "farthest", "x", "PXAT", 2n ** 63n - 1n],
    ["SET", "big\xff", "x".repeat(2000)],
    ["SET", "k".repeat(65_536), "x"],
    ["HSET", "cart", "a", "b"],
    ["ACL", "SETUSER", "reader", "on", `>${SECRET}`, "~*", "+@read"],
  ]);
  const line = `import --skip-bad --from redis://reader:${SECRET}@${redis.address}`;
  const { code, stderr } = await weft(line, cluster.servers[0]);
  assert.equal(code, 1, stderr);
  assert.match(stderr, /"big\\xff" has 2,000 bytes, which is over the nodes' limit/);
  assert.match(stderr, /has 65536 bytes, and the limit is 65535: "kkk/);
  assert.match(stderr, /Imported 2,505 keys.*2 bad/s);

  await copy(`redis://${cluster.servers[0]}`, { code: 3, said: /does not speak Redis's protocol/ });

  const lines = linesOf((await weft("export", cluster.servers[0])).stdout);
  const find = (name) => lines.find(({ key, keyBase64 }) => (key ?? keyBase64) === name);
  assert.deepEqual(["key-2499", "", "far", "farthest"].map(find), [
    { key: "key-2499", value: "2499" },
    { key: "", value: "" },
    { key: "far", value: "x", expiresAtMs: LATEST_MS },
    { key: "farthest", value: "x", expiresAtMs: LATEST_MS },
  ]);
  const { valueBase64, expiresAtMs } = find("/wA=");
  assert.equal(valueBase64, "AP4NCg==");
  assert(Math.abs(expiresAtMs - HOUR_MS - startMs) <= Date.now() - startMs);
});

Deno.test("accounts and passwords", { ignore }, async (t) => {
  using scratch = new Scratch();
  await using redis = await startRedis();
  using wire = await Wire.open(redis.port);
  const APP = ["app:1", "app:cart"];
  const ALL = [...APP, "other"];
  await wire.pipeline([
    ["MSET", "app:1", "a", "other", "b"],
    ["HSET", "app:cart", "a", "b"],
    ["SELECT", 2],
    ["SET", "elsewhere", "c"],
  ]);
  const at = (login, path = "") => `redis://${login}@${redis.address}${path}`;
  const account = async (...rules) => {
    await wire.call("ACL", "SETUSER", "reader", "reset", "on", `>${SECRET}`, ...rules);
    return at(`reader:${SECRET}`);
  };

  await t.step("three commands are enough for strings, and a missing one is named", async () => {
    const said = /INFO is refused.*1 key of a type other than string, such as "app:cart"/s;
    assert.deepEqual(await copy(await account("~*", "+scan", "+get", "+pttl"), { said }), [
      "app:1",
      "other",
    ]);
    for (const name of ["scan", "get", "pttl", "hscan"]) {
      const said = new RegExp(`NOPERM.*the account needs \\+${name}`);
      await copy(await account("~*", "+@read", `-${name}`), {
        flags: ["--skip-bad"],
        code: 3,
        said,
      });
    }
  });

  await t.step("a key that the account may not read is named, skipped or left out", async () => {
    const url = await account("~app:*", "+@read");
    const said = /cluster nodes go unreported.*may not read the key "other" \(NOPERM.*--match/s;
    await copy(url, { code: 2, said });
    assert.deepEqual(await copy(url, { flags: ["--skip-bad"], code: 1, said }), APP);
    assert.deepEqual(await copy(url, { flags: ["--match", "app:*"] }), APP);
  });

  await t.step("another database is reported, and copied only if it can be selected", async () => {
    await copy(`redis://${redis.address}`, { said: /skipped database 2 \(keys: 1\)/ });
    await copy(`redis://${redis.address}/99`, { code: 3, said: /SELECT 99.*out of range/ });
    await copy(`${await account("~*", "+@read")}/2`, { code: 3, said: /needs \+select/ });
    assert.deepEqual(await copy(`${await account("~*", "+@read", "+select")}/2`), ["elsewhere"]);
  });

  await t.step("a login is taken that needs no password", async () => {
    assert.deepEqual(await copy(at(`:${SECRET}`), { said: /needs no password/ }), ALL);
    await account("nopass", "~app:*", "+@read");
    await copy(at("reader"), { code: 2, said: /may not read the key "other"/ });
  });

  await t.step("a password is taken however it is pasted", async () => {
    const password = ` ${SECRET}@/#?:%41 `;
    await wire.call("CONFIG", "SET", "requirepass", password);
    await account("~*", "+@read", `<${SECRET}`, `>${password}`);
    const encoded = encodeURIComponent(password);
    for (const login of [`:${password}`, `reader:${password}`, `reader:${encoded}`, encoded]) {
      assert.deepEqual(await copy(at(login, "/0")), ALL);
    }
    const path = scratch.path("password");
    writeFileSync(path, `\ufeff${password}\r\n`);
    assert.deepEqual(await copy(at("reader"), { flags: ["--from-password-file", path] }), ALL);
    for (const url of [at("reader"), `redis://${redis.address}`]) {
      assert.deepEqual(await copy(url, { env: { WEFT_FROM_PASSWORD: password } }), ALL);
    }
    assert.deepEqual(await copy(at(`:${encoded}`), { env: { WEFT_FROM_PASSWORD: "old" } }), ALL);
  });

  await t.step("a wrong, missing or misplaced password is never repeated", async () => {
    for (const login of [`reader:${SECRET}`, SECRET]) {
      await copy(at(login), { code: 3, said: /refuses the login \(WRONGPASS/ });
    }
    await copy(`redis://${redis.address}`, {
      code: 3,
      said: /needs a password.*WEFT_FROM_PASSWORD/,
    });
    for (const slip of ["", "--form="]) {
      const { code, stderr } = await weft(`import --dry-run ${slip}${at(`:${SECRET}`)}`);
      assert.deepEqual([code, stderr.includes(SECRET)], [2, false], stderr);
    }
  });
});

Deno.test("disabled commands are done without, or named", { ignore }, async () => {
  const without = (names) => names.split(" ").flatMap((name) => ["--rename-command", name, ""]);
  await using bare = await startRedis(
    ...without("AUTH CLIENT CONFIG HELLO INFO KEYS MULTI PING SELECT STRLEN TYPE"),
  );
  using wire = await Wire.open(bare.port);
  await wire.call("SET", "k", "v");
  assert.deepEqual(await copy(`redis://${bare.address}`), ["k"]);
  await copy(`redis://:${SECRET}@${bare.address}`, { code: 3, said: /unknown command .auth/ });
  await using closed = await startRedis(...without("SCAN"));
  await copy(`redis://${closed.address}`, { code: 3, said: /needs SCAN.*renamed or disabled/ });
});

Deno.test("a replica that is cut off, and a cluster's node, say so", { ignore }, async () => {
  using scratch = new Scratch();
  await using replica = await startRedis("--dir", scratch.root);
  using toReplica = await Wire.open(replica.port);
  await toReplica.pipeline([["SET", "k", "v"], ["REPLICAOF", "127.0.0.1", await freePort()]]);
  assert.deepEqual(await copy(`redis://${replica.address}`, { said: /cut off/ }), ["k"]);

  const busPort = await freePort(2);
  const startNode = (index) =>
    startRedis(
      ...["--cluster-enabled", "yes", "--cluster-port", `${busPort + index}`],
      ...["--cluster-config-file", scratch.path(index), "--user", "reader", "on", "nopass"],
      ...["~*", "+@read"],
    );
  await using first = await startNode(0);
  await using second = await startNode(1);
  using toFirst = await Wire.open(first.port);
  using toSecond = await Wire.open(second.port);
  await toSecond.call("CLUSTER", "ADDSLOTSRANGE", 8192, 16383);
  await toFirst.call("CLUSTER", "ADDSLOTSRANGE", 0, 8191);
  await toFirst.call("CLUSTER", "MEET", "127.0.0.1", second.port, busPort + 1);
  await until("the cluster to form", async () => await toFirst.call("SET", "b", "v") === "+OK");
  await toFirst.call("XADD", "{b}log", "*", "f", "v");
  const said = /one node of a Redis Cluster/;
  assert.deepEqual(await copy(`redis://reader@${first.address}`, { said }), ["b", "{b}log"]);
});

Deno.test("TLS", { ignore: ignore || lacks("openssl", "version") }, async (t) => {
  using scratch = new Scratch();
  const { ca, cert, key } = makeCertificates(scratch.root, "redis");
  const port = await freePort();
  await using redis = await startRedis(
    ...["--tls-port", `${port}`, "--tls-auth-clients", "no", "--tls-ca-cert-file", ca],
    ...["--tls-cert-file", cert, "--tls-key-file", key],
  );
  using wire = await Wire.open(redis.port);
  await wire.call("SET", "k", "v");
  const url = `rediss://127.0.0.1:${port}`;
  const trust = ["--from-tls-ca", ca];

  await t.step("trusts the system's authorities, or the one given, and no other", async () => {
    assert.deepEqual(await copy(url, { env: { SSL_CERT_FILE: ca } }), ["k"]);
    assert.deepEqual(await copy(url, { flags: trust }), ["k"]);
    await copy(url, { code: 3, said: /--from-tls-ca/ });
    const flags = [...trust, "--from-tls-servername", "another.example"];
    await copy(url, { flags, code: 3, said: /--from-tls-servername/ });
  });

  await t.step("sends the host's name", async () => {
    const names = [];
    const witness = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (socket) => {
      names.push(socket.servername);
      socket.destroy();
    });
    await once(witness.listen(0, "127.0.0.1"), "listening");
    await copy(`rediss://localhost:${witness.address().port}`, { flags: trust, code: 3 })
      .finally(() => witness.close());
    assert.deepEqual(names, ["localhost"]);
  });

  await t.step("names the scheme that the port may need", async () => {
    await copy(`redis://:${SECRET}@127.0.0.1:${port}`, { code: 3, said: /write rediss:/ });
    await copy(`redis://127.0.0.1:${port}`, { flags: trust, code: 2, said: /needs a rediss:/ });
    await copy(`rediss://${redis.address}`, { code: 3, said: /write redis:/ });
  });

  await t.step("presents a certificate to a Redis that asks for one", async () => {
    await wire.call("CONFIG", "SET", "tls-auth-clients", "yes");
    await copy(url, { flags: trust, code: 3, said: /--from-tls-cert/ });
    const flags = [...trust, "--from-tls-cert", cert, "--from-tls-key", key];
    assert.deepEqual(await copy(url, { flags }), ["k"]);
  });
});
