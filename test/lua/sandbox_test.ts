/** What a script cannot reach, and the limits at which it is stopped. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { inflateRawSync } from "node:zlib";
import { Access, NO_RIGHTS } from "../../src/frontend/access.ts";
import { DEFLATED_MODULE_BASE64 } from "../../src/lua/lua_binary.ts";
import { ScriptCache } from "../../src/lua/mod.ts";
import { buildLuaModule } from "../../tools/build_lua.ts";
import { SimClient, startCluster, TIERS } from "../resp/sim_client.ts";
import { SLOW } from "../support/quick.ts";

const STEPS = /^-ERR the script has used up its 16000000 steps.*; it has written nothing/;
const MEMORY = /^-ERR the script has used up its 64 MiB of memory/;

const RUNAWAYS = [
  ["while true do end", STEPS],
  ["while true do pcall(function() while true do end end) end", STEPS],
  ["local function f() xpcall(f, f) f() end f()", STEPS],
  ["while true do coroutine.resume(coroutine.create(function() while true do end end)) end", STEPS],
  ["while true do redis.pcall('nope') end", STEPS],
  ["while true do pcall(redis.call, 'GET', KEYS[1]) end", STEPS],
  ["return pcall(string.find, ('a'):rep(50), ('a*'):rep(50) .. 'b')", STEPS],
  ["return pcall(string.rep, 'x', 2^30)", STEPS],
  ["local s = ('x'):rep(1e6) while true do redis.sha1hex(s) end", STEPS],
  ["local t = {} for i = 1, 60 do t = {t, t} end return pcall(cjson.encode, t)", STEPS],
  ["local t = {} for i = 1, 60 do t = {t, t} end return t", STEPS],
  [
    "local t = {} for i = 1, 1e9 do pcall(rawset, t, i + 0.5, {1, 2, 3, 4, 5, 6, 7, 8}) end",
    /^-ERR the script has used up/,
  ],
  [
    "local t = {} while true do t[#t + 1] = {unpack(t, 1, 7000)} pcall(table.insert, t, 1) end",
    /^-ERR the script has used up/,
  ],
  ["pcall(function() local t = {} for i = 1, 1e9 do t[i * 7919.5] = i end end)", MEMORY],
  ["local function f() return 1 + f() end return f()", /^-ERR user_script:1: stack overflow/],
  ["local function f() return (('a'):gsub('a', f)) end return f()", /^-ERR C stack overflow/],
  [
    "return pcall(string.find, ('a'):rep(3e5), ('a?'):rep(3e5))",
    /overflowed the interpreter's stack/,
  ],
  [
    `return ${"(".repeat(1000)}1${")".repeat(1000)}`,
    /^-ERR Error compiling.*too many syntax levels/,
  ],
  [`--${"x".repeat(2 ** 20)}`, /^-ERR a script may have 1048576 bytes/],
];

Deno.test("scripts in their sandbox", async (t) => {
  const cluster = startCluster({ one: { ...TIERS.replicate, partitions: 1 } });
  const client = new SimClient(cluster);
  const run = (source, ...args) => client.call("EVAL", source, "1", "{k}", ...args);

  await t.step("one that runs away ends at a limit, and the next runs", () => {
    for (const [source, error] of RUNAWAYS) {
      assert.match(`${run(source)}`, error, source.slice(0, 80));
      assert.equal(run("return 1"), ":1");
    }
  });

  await t.step("the limits leave room for what the manual promises", () => {
    assert.equal(run("local n = 0 for i = 1, 5e6 do n = n + 1 end return n"), ":5000000");
    const writes = "for i = 1, 30000 do redis.call('SET', KEYS[1] .. i, i) end return 1";
    assert.equal(run(writes), ":1");
  });

  await t.step("the error says that earlier writes stay", () => {
    assert.match(run("redis.call('SET', KEYS[1], 'a') while true do end"), /wrote before stays/);
    assert.equal(client.call("GET {k}"), "$a");
  });

  await t.step("the scripts of a transaction share one limit", () => {
    const half = ["EVAL", "for i = 1, 9e6 do end return 1", "1", "{k}"];
    const [, first, second, third] = client.pipeline("MULTI", half, half, half, "EXEC").at(-1);
    assert.equal(first, ":1");
    assert.match(second, STEPS);
    assert.match(third, /^-ERR not applied/);
  });

  await t.step("a table that contains itself gives a reply that ends", () => {
    const reply = run("local t = {} t[1] = t return t");
    assert.equal(reply.flat(Infinity).at(-1), "-ERR reached lua stack limit");
  });

  await t.step("whatever is thrown gives an error", () => {
    for (const thrown of ["{}", "{err = 1}", "setmetatable({}, {__index = error})"]) {
      assert.match(run(`error(${thrown})`), /^-ERR unknown error script: /);
    }
  });

  await t.step("the globals are Redis's, and none leads to the host", () => {
    const names =
      "local t = {} for name in pairs(_G) do t[#t + 1] = name end table.sort(t) return t";
    assert.equal(
      run(names).slice(1).join(" ").replaceAll("$", ""),
      "ARGV KEYS _G _VERSION assert bit cjson cmsgpack collectgarbage coroutine error gcinfo " +
        "getmetatable ipairs load loadstring math next pairs pcall rawequal rawget rawset redis " +
        "select setmetatable string struct table tonumber tostring type unpack xpcall",
    );
  });

  await t.step("a run finds nothing that an earlier one has left", () => {
    const look =
      "return {tostring({}), gcinfo(), #ARGV, cjson.encode(1 / 3), redis.call('GET', KEYS[1] .. '?')}";
    const before = run(look);
    const meddle =
      "cjson.encode_number_precision(2) redis.setresp(3) collectgarbage('stop') ARGV[5] = 1";
    assert.equal(run(meddle, "secret"), "$-1");
    assert.deepEqual(run(look), before);
    assert.notEqual(run("return math.random(1e9)"), run("return math.random(1e9)"));
  });

  await t.step("a key outside the partition is an error that names both remedies", () => {
    const remedies = /^-CROSSSLOT .*\{hash tag\}.*--partitions 1/;
    const other = "a";
    assert.notEqual(client.call("CLUSTER KEYSLOT a"), client.call("CLUSTER KEYSLOT k"));
    assert.match(client.call("EVAL", "return 1", "2", "{k}", other), remedies);
    assert.match(run("return redis.call('SET', ARGV[1], 1)", other), remedies);
    assert.match(run("return redis.call('MSET', KEYS[1], 'b', ARGV[1], 1)", other), remedies);
    assert.match(run("return redis.call('RENAME', KEYS[1], ARGV[1])", other), remedies);
    assert.match(client.call("EVAL", "return redis.call('GET', 'a')", "0"), remedies);
    assert.deepEqual(client.call("MGET {k} a"), ["*", "$a", "$-1"]);
  });

  await t.step("with one partition any key will do, but none of another keyspace", () => {
    const own = new SimClient(cluster, { keyspace: "one" });
    const source = "redis.call('MSET', 'a', 1, 'b', 2) return redis.call('MGET', 'a', 'b', '{k}')";
    assert.deepEqual(own.call("EVAL", source, "0"), ["*", "$1", "$2", "$-1"]);
    for (
      const words of ["'SELECT', 0", "'MOVE', 'a', 0", "'COPY', 'a', 'c', 'DB', 0", "'FLUSHALL'"]
    ) {
      assert.match(own.call("EVAL", `return redis.call(${words})`, "0"), /^-ERR/);
    }
    assert.equal(client.call("EXISTS a b c"), ":0");
  });

  await t.step("a login that may only read cannot write through one", () => {
    const rights = { ...NO_RIGHTS, isKnown: true, access: () => Access.Read };
    const reader = new SimClient(cluster, { gate: { anonymous: rights } });
    const relay = "return redis.pcall(unpack(ARGV))";
    const sha = reader.call("SCRIPT", "LOAD", relay).slice(1);
    for (
      const form of [["EVAL", relay], ["EVALSHA", sha], ["EVAL_RO", relay], ["EVALSHA_RO", sha]]
    ) {
      assert.equal(reader.call(...form, "1", "{k}", "GET", "{k}"), "$a", form[0]);
      for (const write of ["SET {k} b", "GETDEL {k}", "SORT {k}x STORE {k}", "PUBLISH c m"]) {
        const words = [...form, "1", "{k}", ...write.split(" ")];
        assert.match(reader.call(...words), /^-ERR Write commands are not allowed/);
        assert.match(reader.pipeline("MULTI", words, "EXEC").at(-1)[1], /^-ERR Write commands/);
      }
    }
    assert.match(reader.call("SCRIPT FLUSH"), /^-NOPERM/);
    assert.equal(client.call("GET {k}"), "$a");
  });
});

Deno.test("one-off scripts push out each other, and no named one", () => {
  const cache = new ScriptCache();
  const add = (number) => cache.add(Buffer.from(`return ${number}`.padEnd(50_000)), 0, 50_000);
  const [named, first] = [add(0), add(1)];
  cache.name(named);
  for (let number = 2; number < 100; number++) add(number);
  assert.deepEqual([cache.find(named.sha), cache.find(first.sha)], [named, null]);
  for (let number = 100; number < 300; number++) cache.name(add(number));
  assert.equal(cache.find(named.sha), null);
});

Deno.test("the committed interpreter is what its package builds to", SLOW, () => {
  const committed = inflateRawSync(Buffer.from(DEFLATED_MODULE_BASE64, "base64"));
  assert.ok(committed.equals(buildLuaModule()), "run `deno task lua`");
});
