/** Kinds of data to plan for. Each is a Lua script that fills a Redis with about `scale` MiB of payload. */
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { promisify } from "node:util";

/** `about(n)` is a whole number whose mean is near `n`, and which is now and then ten times that. */
const PRELUDE = `
  local scale, call = tonumber(ARGV[1]), redis.call
  math.randomseed(1)
  local function about(n)
    local normal = math.sqrt(-2 * math.log(1 - math.random())) * math.cos(6.2832 * math.random())
    return math.ceil(n * math.exp(0.8 * normal - 0.32))
  end
  local function text(n) return string.rep("x", about(n)) end
  local function collection(kind, key, count, size)
    for i = 1, count do
      if kind == "hash" then call("hset", key, "field" .. i, text(size))
      elseif kind == "list" then call("rpush", key, text(size))
      elseif kind == "set" then call("sadd", key, i .. text(size))
      elseif kind == "zset" then call("zadd", key, math.random(1e9), i .. text(size))
      else call("xadd", key, "*", "event", text(size), "user", i) end
    end
    if kind == "stream" then
      call("xgroup", "create", key, "workers", 0)
      call("xreadgroup", "group", "workers", "one", "count", math.ceil(count / 10), "streams", key, ">")
    end
  end
  local kinds = { "hash", "list", "set", "zset", "stream" }
`;

export const DATA_KINDS = {
  "Sessions: strings of about 400 B that expire": `
    for i = 1, scale * 2500 do call("set", "session:" .. i, text(400), "ex", 86400) end`,
  "Counters": `
    for i = 1, scale * 10000 do call("set", "views:" .. i, about(1000)) end`,
  "Hashes of about ten fields": `
    for i = 1, scale * 3000 do collection("hash", "user:" .. i, about(10), 25) end`,
  "Collections of every type, of about 300 elements": `
    for i = 1, scale * 70 do collection(kinds[i % 5 + 1], "c:" .. i, about(300), 40) end`,
  "Strings, and five collections as large as them all": `
    for i = 1, scale * 4000 do call("set", "key:" .. i, text(100)) end
    for i = 1, 5 do collection(kinds[i], "huge:" .. i, scale * 1000, 80) end`,
  "Hashes under twenty hash tags": `
    for i = 1, scale * 2000 do collection("hash", "{queue" .. i % 20 .. "}:" .. i, 5, 90) end`,
  "A little of everything": `
    for i = 1, scale * 1000 do call("set", "session:" .. i, text(300), "ex", 86400) end
    for i = 1, scale * 250 do collection(kinds[i % 5 + 1], "small:" .. i, about(6), 25) end
    for i = 1, scale * 25 do collection(kinds[i % 5 + 1], "medium:" .. i, about(200), 40) end
    for i = 1, 5 do collection(kinds[i], "large:" .. i, scale * 600, 60) end`,
};

export async function fillRedis(port: number, script: string, scale: number): Promise<void> {
  const args = ["-p", `${port}`, "eval", `${PRELUDE}${script}\nreturn "filled"`, "0", `${scale}`];
  assert.equal((await promisify(execFile)("redis-cli", args)).stdout.trim(), "filled");
}
