/** Scripts against a real redis-server: the language, its libraries, and the way to commands and back. */
import { createHash } from "node:crypto";
import { testAgainstRedis } from "../resp/differential.ts";

const sha1 = (source) => createHash("sha1").update(source, "latin1").digest("hex");
const lines = (text) => text.trim().split("\n").map((line) => line.trim());

const VALUES = lines(String.raw`
  nil
  true
  false
  0
  -3.7
  2^53 + 2
  1e100
  0/0
  ''
  'a\0b\255'
  {}
  {1, 'a', {2, {true, false}}, nil, 5}
  {ok = 'FINE'}
  {ok = 'a\r\nb'}
  {err = 'MY error'}
  {err = 'a\r\nb'}
  {ok = 1, 7}
  {1, {err = 'X y'}, {ok = 'z'}}
  {double = 1.5}
  {double = 1/0}
  {double = 'x'}
  {big_number = '12345678901234567890123'}
  {map = {a = {1, 2}}}
  {set = {a = true}}
  {verbatim_string = {format = 'mkd', string = 'a\0b'}}
  {verbatim_string = {format = 'txt'}, 1}
  setmetatable({1}, {__index = function() return 2 end})
  function() end
  1, 2
`);

const EXPRESSIONS = lines(String.raw`
  {_VERSION, #KEYS, #ARGV, KEYS[1], ARGV[1], ARGV[2]}
  {tostring(10 / 2), 7 % -3, 2^0.5 .. '', 1e15 .. '', 99999999999999 .. '', 1e14 .. '', -5 .. ''}
  {tostring(tonumber('-0')), 0 .. '', 0.1 .. '', 2^63 .. '', 1/0 .. ''}
  {'12' + 1, '007' + 0, ' 5 ' + 0, '0x1f' + 0, '1e3' + 0, '-4' + 0, tonumber('z', 36)}
  {tostring(tonumber('')), tostring(tonumber('12a')), tostring(tonumber('1\0')), '1.5' * 2}
  {string.format('%.0f %.0f', '999999999999999', '12345678901234567890')}
  string.format('%5.2f|%-5d|%x|%q|%s|%g|%c', 3.14159, 42, 255, 'a\nb', 1.5, 1e20, 65)
  {string.find('hello world', '(o)%s(w)')}
  {string.gsub('abc', '%w', function(c) return c:upper() .. '.' end)}
  {('abc'):byte(1, -1)}
  {('x'):rep(3), ('abc'):sub(-2), ('abc'):reverse(), #('a\0b')}
  (function() local t = {3, 1, 2} table.sort(t, function(a, b) return a > b end) return t end)()
  (function() local t = {} for k in pairs({a = 1, b = 2, job = 3, 4}) do t[#t + 1] = k end return t end)()
  {table.concat({1, 2, 3}, ','), table.getn({1, 2}), unpack({4, 5})}
  {select('#', 1, nil, 3), math.floor(-1.5), math.max(1, 5), math.fmod(7, 3), math.huge .. ''}
  coroutine.wrap(function(a) return coroutine.yield(a + 1) end)(1)
  coroutine.wrap(function() return redis.call('ECHO', 'inside') end)()
  loadstring('return 1 + 1')()
  loadstring(string.dump(function() end))
  {pcall(error, 'x')}
  {pcall(error, {err = 'a'})}
  {pcall(function() return 1, nil, 3 end)}
  {pcall(redis.call, 'nope')}
  {xpcall(function() redis.call('nope') end, type)}
  cjson.encode({1, 'a\n/', {b = cjson.null}, 0.1, 1e15, true})
  cjson.decode('{"a":[1,2.5,"\\u00e9"]}').a
  cjson.decode('{')
  cjson.encode({[1] = 1, [1000] = 2})
  cmsgpack.pack({1, -200, 70000, 2^33, -2^40, 1700000000000, 1.5, 0.1, 'a', {b = true}})
  {cmsgpack.unpack(cmsgpack.pack(1700000000000, -2^40, 'x', {1, {2}}))}
  cmsgpack.unpack('\146\1')
  struct.pack('>I2<i4bc3sd', 258, -2, 1, 'abc', 'z', 1.5)
  {struct.unpack('>I2s', '\1\2ab\0')}
  {struct.pack('>i8xl<I6Lc2T', 2^40 + 5, -2, 2^47, 2^63, 'ab', 1700000000000), struct.size('>lTbi5')}
  {struct.unpack('>i8xl<I6Lc2i5', struct.pack('>i8xl<I6Lc2i5', -2^40, -2.5, 2^47, 2^63, 'ab', -3))}
  {struct.unpack('>Lc0Lc0s', '?' .. struct.pack('>Lc0Lc0s', 2, 'ab', 0, '', 'z'), 2)}
  string.format('%d %i %20d|%x %X %o %u', 1700000000000, -2^40, 2^53, 2^40 + 11, -1, 2^33, 2^63)
  string.format('%d %+.3d %5s %c', 3.9, -3.9, 'l', 108)
  {tonumber('ffffffffff', 16), tonumber(' 0xFfffffffff ', 16), tonumber('zzzzzzzzz', 36), 0x100000000}
  {tonumber('-1', 2) .. '', tonumber(('7'):rep(30), 8) .. '', tostring(tonumber('12', 2)), tonumber('11', 2)}
  {cmsgpack.unpack(cmsgpack.pack(2^31, 2^32 - 1, 2^32, -2^31, -2^31 - 1, 2^53))}
  {cjson.encode({1700000000000, 2^32, [3] = -2^40}), cjson.decode('[1700000000000]')[1]}
  {math.floor(2^40 + 0.5), math.ceil(-2^40 - 0.5), 1700000000123 % 1000, bit.band(1700000000000, 0xfff)}
  {bit.band(0xff, 0x1234), bit.bxor(1, 3), bit.lshift(1, 31), bit.tohex(-1), bit.tobit(2^40 + 5)}
  {redis.sha1hex(''), redis.sha1hex('a\0b'), redis.sha1hex(12)}
  {redis.LOG_WARNING, redis.REPL_ALL, redis.replicate_commands(), redis.set_repl(redis.REPL_ALL)}
  redis.log(redis.LOG_DEBUG, 'a', 1)
  {redis.log(9, 'a')}
  {redis.log(1)}
  {redis.sha1hex()}
  {redis.setresp(4)}
  {redis.setresp()}
  redis.status_reply('A b')
  redis.status_reply()
  redis.error_reply('a')
  redis.error_reply('-MY b')
  redis.error_reply(1)
  redis.call()
  redis.pcall()
  redis.call({})
  redis.call('get', true)
  redis.call('nope')
  redis.pcall('get')
  redis.call('multi')
  redis.call('eval', 'return 1', 0)
  {redis.call('PING'), redis.call('ping', 'a'), #redis.call('TIME'), redis.call('PUBLISH', 'c', 'm')}
  {redis.call('echo', 0.1), redis.call('echo', 1e15), redis.call('echo', 1e17), redis.call('echo', -7)}
  error('a')
  error({err = 'X y'})
  error()
  nothing
  print
  os
  io
  require
  getfenv
  1 + {}
  (function() x = 1 end)()
  (function() redis.call = 1 end)()
  (function() string.len = 1 end)()
  (function() getmetatable('').__index = 1 end)()
  (function() getmetatable(_G).__index = nil end)()
  (function() KEYS[1] = 5 return KEYS end)()
  rawset(_G, 'x', 1)
  setmetatable(_G, {})
  (function() local function f() return f() + 1 end return f() end)()
  +
`);

const WHOLE_SCRIPTS = [
  "",
  "\n\nlocal a = nil\nreturn a.b",
  "local function f()\n return redis.call('nope'), 1\nend\nf()",
  "#!lua\nreturn 1",
  "#!lua flags=no-writes,allow-stale\nreturn redis.call('SET', KEYS[1], 1)",
  "#!lua flags=x\nreturn 1",
  "#!lua a=b\nreturn 1",
  "#!js\nreturn 1",
  "#!lua",
  "redis.call('SET', KEYS[1], 'stays') error('later')",
];

/** Each shows what a reply is to Lua: as it is, and by way of JSON. */
const RELAYS = [
  "return redis.call(unpack(ARGV))",
  "return redis.pcall(unpack(ARGV))",
  "return cjson.encode({(select(2, pcall(redis.call, unpack(ARGV))))})",
  "redis.setresp(3) return redis.pcall(unpack(ARGV))",
];

/** K is any key, N a small integer, and V any value. None gives a reply whose order is undefined. */
const COMMANDS = lines(`
  GET K
  SET K V
  SET K V NX GET
  SET K V EX 1000 XX
  SET K V EX 0
  GETEX K
  GETEX K PERSIST
  GETDEL K
  APPEND K V
  SETRANGE K N V
  STRLEN K
  INCRBY K N
  INCRBYFLOAT K 0.5
  SETBIT K N 1
  MGET K K K
  MSET K V K V
  MSET K V K
  MSETNX K V K V
  DEL K K
  EXISTS K K K
  TYPE K
  PERSIST K
  RENAME K K
  COPY K K REPLACE
  HSET K f V
  HGETALL K
  HMGET K f g
  HINCRBY K f N
  RPUSH K V V
  LPOP K
  LRANGE K 0 -1
  RPOPLPUSH K K
  LMPOP 2 K K LEFT
  SADD K m
  SMEMBERS K
  ZADD K N V 1.5 m
  ZADD K inf top
  ZSCORE K m
  ZRANGE K 0 -1 WITHSCORES
  ZPOPMIN K
  ZUNIONSTORE K 2 K K
  XADD K 7-* f V
  XRANGE K - +
  XLEN K
`);

function* edgeCases() {
  const run = (source) => [["EVAL", source, "1", "{t}a", "one", "\0\xff"]];
  for (const value of VALUES) {
    yield run(`return ${value}`);
    yield run(`redis.setresp(3) return ${value}`);
  }
  for (const expression of EXPRESSIONS) yield run(`return ${expression}`);
  for (const source of WHOLE_SCRIPTS) yield [...run(source), ["GETDEL", "{t}a"]];
  for (const count of ["-1", "2", "x", "0", "1"]) yield [["EVAL", "return #KEYS", count, "a"]];
  yield [["EVAL", "return 1"], ["EVALSHA", "abc", "x"], ["EVALSHA", sha1("unknown"), "0"]];
  yield [["EVAL_RO", RELAYS[0], "1", "a", "SET", "a", "1"], [
    "EVAL_RO",
    RELAYS[1],
    "0",
    "PUBLISH",
    "a",
    "1",
  ]];
  const loaded = "return {KEYS[1], 'loaded'}";
  yield [
    ["SCRIPT", "FLUSH"],
    ["SCRIPT", "EXISTS", sha1(loaded), "x"],
    ["SCRIPT", "LOAD", loaded],
    ["SCRIPT", "LOAD", "return +"],
    ["SCRIPT", "EXISTS", sha1(loaded).toUpperCase(), sha1("return +")],
    ..."abcdef".split("").map((key) => ["EVALSHA_RO", sha1(loaded).toUpperCase(), "1", key]),
    ["SCRIPT", "FLUSH", "x"],
    ["SCRIPT", "FLUSH", "ASYNC"],
    ["EVALSHA", sha1(loaded), "1", "a"],
    ["SCRIPT", "EXISTS", sha1(loaded)],
    ["EVAL", loaded, "1", "a"],
    ..."abcdef".split("").map((key) => ["EVALSHA", sha1(loaded), "1", key]),
    ["SCRIPT", "KILL"],
    ["SCRIPT", "EXISTS"],
    ["COMMAND", "GETKEYS", "EVAL", "x", "2", "a", "b", "c"],
  ];
  for (const relay of RELAYS) yield [["SCRIPT", "LOAD", relay]];
}

function randomScript(random) {
  const fill = {
    K: () => `{t}${random.pick(["a", "b", "c", "d"])}`,
    N: () => `${random.integer(0, 20)}`,
    V: () => random.pick(["", "7", "text", "\0\r\n", "x".repeat(300), "y".repeat(70_000)]),
  };
  const call = () => {
    const words = random.pick(COMMANDS).split(" ").map((word) => fill[word]?.() ?? word);
    const relay = random.pick(RELAYS);
    const byName = random.chance(0.5);
    return [byName ? "EVALSHA" : "EVAL", byName ? sha1(relay) : relay, "1", "{t}", ...words];
  };
  return random.chance(0.1) ? [["MULTI"], call(), ["DEL", fill.K()], call(), ["EXEC"]] : [call()];
}

testAgainstRedis("scripts", { edgeCases, randomScript, needsTag: () => true });
