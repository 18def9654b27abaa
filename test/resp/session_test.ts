/** Connections: rights, settings, limits and malformed input. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { Access, ALL_RIGHTS, NO_RIGHTS } from "../../src/frontend/access.ts";
import { allCommands } from "../../src/frontend/resp/commands/table.ts";
import { encodeCommand } from "../support/peers.ts";
import { SimClient, startCluster, TIERS } from "./sim_client.ts";

const rightsTo = (levels) => ({
  isKnown: true,
  isAdmin: false,
  keyspaces: Object.keys(levels),
  access: (name) => levels[name] ?? Access.None,
});
const SECRETS = {
  admin: ALL_RIGHTS,
  reader: rightsTo({ default: Access.Read }),
  tenant: rightsTo({ other: Access.Write, default: Access.Read }),
};
const gate = { anonymous: NO_RIGHTS, login: (secret) => SECRETS[Buffer.from(secret)] ?? null };
const codes = (replies) => replies.map((reply) => `${reply}`.split(/[ ,]/)[0]);

/** The shortest request that has the command's arity. A row checks its syntax only if it has subcommands. */
const requestOf = ({ name, arity, checkSyntax }) =>
  checkSyntax ? [name, "help"] : [name, ...Array(Math.abs(arity) - 1).fill("1")];

Deno.test("access rights", async (t) => {
  const cluster = startCluster({ other: TIERS.replicate, secret: TIERS.replicate });
  const open = () => new SimClient(cluster, { gate });
  const admin = open();
  admin.pipeline(
    "AUTH admin",
    ...["other", "secret", "0"].flatMap((k) => [`SELECT ${k}`, "SET 1 1"]),
  );

  await t.step("before a login, only what logs in or leaves is allowed", () => {
    const allowed = allCommands().filter((command) =>
      !/^-NOAUTH/.test(open().call(requestOf(command)))
    );
    assert.deepEqual(
      allowed.filter(({ subcommands }) => !subcommands?.length).map(({ name }) => name),
      ["auth", "reset", "quit"],
    );
    for (const subcommand of allCommands().flatMap(({ subcommands }) => subcommands ?? [])) {
      const words = requestOf(subcommand).toSpliced(0, 2, ...subcommand.name.split("|"));
      assert.match(open().call(words), /^-NOAUTH/, subcommand.name);
    }
  });

  await t.step("AUTH and HELLO log in, a failure changes nothing, and RESET logs out", () => {
    const script = [
      ["AUTH wrong", "-WRONGPASS"],
      ["HELLO 3 AUTH default wrong", "-WRONGPASS"],
      ["AUTH secret tenant", "-WRONGPASS"],
      ["AUTH missing admin", "-WRONGPASS"],
      ["GET 1", "-NOAUTH"],
      ["HELLO 3 AUTH other tenant", "%"],
      ["AUTH wrong", "-WRONGPASS"],
      ["SET mine 1", "+OK"],
      ["SELECT secret", "-NOPERM"],
      ["SELECT 2", "-NOPERM"],
      ["SELECT 9", "-NOPERM"],
      ["SELECT missing", "-NOPERM"],
      ["SELECT 0", "+OK"],
      ["GET mine", "_"],
      ["SET mine 1", "-NOPERM"],
      ["SELECT 1", "+OK"],
      ["AUTH reader", "+OK"],
      ["GET mine", "-NOPERM"],
      ["RESET", "+RESET"],
      ["GET 1", "-NOAUTH"],
    ];
    const replies = open().pipeline(...script.map(([command]) => command));
    assert.deepEqual(codes(replies), script.map(([, code]) => code));
  });

  await t.step("no command lets a reader write, alone or in a transaction", () => {
    for (const command of allCommands()) {
      const request = requestOf(command).fill("2", 2);
      open().pipeline("AUTH reader", request, "MULTI", request, "EXEC", "GETEX 1 EX 9");
    }
    assert.deepEqual(admin.pipeline("KEYS *", "GET 1", "TTL 1"), [["*", "$1"], "$1", ":-1"]);
  });

  await t.step("FLUSHALL empties only the keyspaces that it may write", () => {
    const sizes = () =>
      ["0", "other", "secret"].map((k) => admin.pipeline(`SELECT ${k}`, "DBSIZE")[1]);
    assert.deepEqual(open().pipeline("AUTH other tenant", "FLUSHALL"), ["+OK", "+OK"]);
    assert.deepEqual(sizes(), [":1", ":0", ":1"]);
    admin.call("FLUSHALL");
    assert.deepEqual(sizes(), [":0", ":0", ":0"]);
  });

  await t.step("before a login, requests and unread replies must be small", () => {
    const large = ["ECHO", "v".repeat(20_000)];
    const [early, deaf] = [open(), open()];
    assert.match(early.call(large), /^-ERR Protocol error.*before AUTH/);
    deaf.pendingBytes = 20_000;
    assert.match(deaf.call("PING"), /^-ERR Protocol error/);
    assert(early.ended && deaf.ended);
    assert.deepEqual(open().pipeline("AUTH admin", large), ["+OK", `$${large[1]}`]);
  });
});

Deno.test("connections", async (t) => {
  const cluster = startCluster({ other: TIERS.hybrid });
  const open = (settings) => new SimClient(cluster, settings);

  await t.step("settings take effect at their place in a pipeline", () => {
    const replies = open().pipeline(
      ...["SET a 1", "GET b", "HELLO 3", "GET b", "SELECT other", "MGET a b", "RESET", "MGET a b"],
      ...["QUIT", "SET a 2"],
    );
    assert.deepEqual(
      replies.toSpliced(2, 1),
      ["+OK", "$-1", "_", "+OK", ["*", "_", "_"], "+RESET", ["*", "$1", "$-1"], "+OK"],
    );
    assert.equal(open().call("GET a"), "$1");
  });

  await t.step("inline commands are answered after the client has stopped sending", () => {
    const client = open().send('SET a "x y"\nDBSIZE\r\nGET a\n');
    cluster.run(0.001);
    client.session.halfClosed();
    assert.deepEqual(client.read(), ["+OK", ":1", "$x y"]);
    assert(client.ended);
  });

  await t.step(
    "malformed input is answered in its turn, ends the connection, and does nothing",
    () => {
      const set = "*3\r\n$3\r\nSET\r\n$1\r\nm\r\n";
      for (
        const bad of [`${set}$1\r\nab\r\n`, `${set}:1\r\n`, `${set}$999999999999\r\n`, 'SET m "\n']
      ) {
        const client = open().send(`GET m\n${bad}SET m 1\n`);
        assert.match(client.read().join(), /^\$-1,-ERR Protocol error: [^\n]*$/);
        assert(client.ended);
      }
      const cut = open().send(`${set}$5\r\nab`);
      cut.read();
      cut.session.halfClosed();
      assert.match(cut.read()[0], /cut short/);
      const slow = open({ limits: { frameTimeoutMs: 500 } }).send(set);
      slow.read();
      slow.session.tick();
      assert.match(slow.read()[0], /too long/);
      open().send("POST / HTTP/1.1\r\nHost: a\r\n\r\nSET m 1\r\n").read();
      assert.equal(open().call("EXISTS m"), ":0");
    },
  );

  await t.step("any command with any arguments gets exactly one reply", () => {
    const { random } = cluster.world;
    const families = allCommands().flatMap((command) => [command, ...command.subcommands ?? []]);
    // A subscription is confirmed once for each channel, and a blocking pop may wait for ever.
    const names = families.filter(({ name, pubsub, blocks }) =>
      !/^(quit|monitor|client\|(kill|pause))$/.test(name) && pubsub !== "subscription" &&
      !(blocks && name.startsWith("b"))
    )
      .map(({ name }) => name.split("|"));
    const words = ["", "0", "1", "-1", "3", "a", "{a}b", "*", "\r\n", "\xff", "ex", "count", "auth"]
      .concat("get", "match", "__proto__", "9".repeat(18), "k".repeat(66_000));
    for (let round = 0; round < 100; round++) {
      const commands = Array.from({ length: 50 }, () => [
        ...random.pick(names),
        ...Array.from({ length: random.integer(0, 3) }, () => random.pick(words)),
      ]);
      const client = open({
        via: random.pick(cluster.addresses),
        respRedirect: random.chance(0.3),
      });
      assert.equal(client.pipeline(...commands).length, commands.length);
    }
  });

  await t.step("oversized keys, values and replies are refused whole", () => {
    const client = open({ limits: { valueBytesMax: 1000, frameBytesMax: 80_000 } });
    client.pipeline("FLUSHDB", ["SET", "big", "v".repeat(1000)]);
    const long = "k".repeat(65_536);
    for (
      const words of [
        ["SET", long, 1],
        ["MSET", "a", 1, long, 1],
        ["MSET", "a", 1, "b", "v".repeat(1001)],
        ["RENAME", "big", `{big}${long}`],
      ]
    ) assert.match(client.call(words), /^-ERR string exceeds maximum allowed size/);
    for (const first of ["big", "a"]) {
      assert.match(
        client.call("MGET", first, ...Array(99).fill("big")),
        /^-ERR the reply would be/,
      );
    }
    assert.deepEqual(client.pipeline("MGET a b", "DBSIZE"), [["*", "$-1", "$-1"], ":1"]);
  });

  await t.step("Redis's other commands are named as not supported", () => {
    assert.equal(
      open().call("FCALL a 0"),
      "-ERR 'FCALL' is not supported: Weft has no functions; use EVAL",
    );
  });

  await t.step("a connection follows its keyspace's name through a drop", () => {
    const client = open({ keyspace: 1 });
    cluster.admin({ command: "drop-keyspace", name: "other" });
    cluster.waitHealthy();
    assert.match(client.call("GET a"), /^-ERR the keyspace 'other' does not exist/);
    cluster.createKeyspace("other", TIERS.replicate);
    cluster.waitHealthy();
    assert.equal(client.call("INCR a"), ":1");
  });

  await t.step("a node that has not joined says that it is loading", () => {
    const via = cluster.addNode();
    cluster.isolate(via);
    const [info, hello, set] = open({ via }).pipeline("INFO", "HELLO 3", "SET a 1");
    assert.match(info, /\r\nloading:1\r\n/);
    assert.deepEqual(codes([hello, set]), ["%", "-LOADING"]);
  });
});

Deno.test("the compatibility page names every command", () => {
  const page = readFileSync(
    new URL("../../docs/reference/compatibility.md", import.meta.url),
    "utf8",
  );
  const names = allCommands().flatMap((command) => [command, ...command.subcommands ?? []])
    .map(({ name }) => name.toUpperCase().replace("|", " "));
  assert.deepEqual(names.filter((name) => !/ HELP$/.test(name) && !page.includes(`\`${name}`)), []);
});

Deno.test("a pipeline of long commands has only some of them with the primaries at once", () => {
  const cluster = startCluster();
  const client = new SimClient(cluster);
  client.call("RPUSH first 1");
  const node = cluster.nodes.get(cluster.addresses[0]).machine;
  const startedCount = () => node.stats().writes;
  const before = startedCount();
  const push = ["RPUSH", "list", ...Array(20_000).fill("x")];
  const { session } = client;
  session.received(Buffer.from(encodeCommand(push).repeat(20)));
  assert.equal(startedCount() - before, 7);
  assert.equal(client.read().at(-1), ":400000");
});
