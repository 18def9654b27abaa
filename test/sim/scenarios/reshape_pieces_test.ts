/** Large keys that change while a reshape sends them. A twin keyspace gets the same commands, and stays put. */
import assert from "node:assert/strict";
import { SimClient } from "../../resp/sim_client.ts";
import type { Random } from "../random.ts";
import { finishReshape, holdSeal, layouts, placeOf, startReshape } from "./reshaping.ts";
import { REPLICATE, scenario, SLOW_REPAIR, type Stage } from "./stage.ts";

const ELEMENTS = 1500;
const READS = {
  list: ["LRANGE", 0, -1],
  set: ["SMEMBERS"],
  hash: ["HGETALL"],
  zset: ["ZRANGE", 0, -1, "WITHSCORES"],
  stream: ["XRANGE", "-", "+"],
  string: ["GET"],
};
const TYPES = Object.keys(READS);

/** Commands whose effect depends on nothing but their words and the data. */
class Commands {
  #id = 0;

  constructor(readonly random: Random) {}

  key(type: string): string {
    return `{k}${type}${this.random.integer(0, 1)}`;
  }

  text(): string {
    const { random } = this;
    const length = random.chance(0.003) ? 9000 : random.pick([8, 8, 20, 60]);
    return String(random.integer(0, 999)).padEnd(length, "x");
  }

  member(): string {
    return `member:${this.random.integer(0, 2 * ELEMENTS)}`.padEnd(24, ".");
  }

  fill(type: string, key: string): unknown[][] {
    const many = (make) => Array.from({ length: ELEMENTS }, make).flat();
    switch (type) {
      case "list":
        return [["RPUSH", key, ...many(() => this.text())]];
      case "set":
        return [["SADD", key, ...many(() => this.member())]];
      case "hash":
        return [["HSET", key, ...many(() => [this.member(), this.text()])]];
      case "zset":
        return [["ZADD", key, ...many(() => [this.random.integer(0, 500), this.member()])]];
      case "string":
        return [["SET", key, this.text().repeat(1e5).slice(0, this.random.integer(7e4, 6e5))]];
      default:
        return [
          ...Array.from(
            { length: ELEMENTS / 3 },
            () => ["XADD", key, ++this.#id, "f", this.text().repeat(3)],
          ),
          ["XGROUP", "CREATE", key, "g", 0],
          [
            "XREADGROUP",
            "GROUP",
            "g",
            "c",
            "COUNT",
            key.endsWith("0") ? 300 : 100,
            "STREAMS",
            key,
            ">",
          ],
        ];
    }
  }

  next(): unknown[][] {
    const { random } = this;
    const type = random.pick(TYPES);
    const key = this.key(type);
    if (random.chance(0.985)) return [random.pick(this.#changes(type, key))];
    return random.pick([
      () => [["DEL", key], ...this.fill(type, key)],
      () => this.fill(type, key),
      () => [["RENAME", key, this.key(type)], ...this.fill(type, key)],
      () => [["COPY", key, this.key(type), "REPLACE"]],
      () => [["PEXPIREAT", key, 2e12 + random.integer(0, 1000)]],
      () => [["PERSIST", key]],
      () => [this.#shrink(type, key)],
    ])();
  }

  #changes(type: string, key: string): unknown[][] {
    const { random } = this;
    const rank = random.integer(0, ELEMENTS);
    const id = random.integer(1, this.#id);
    const [text, member] = [this.text(), this.member()];
    return {
      list: [
        ["LPUSH", key, text, text],
        ["RPUSH", key, text, text],
        ["LPOP", key, 2],
        ["RPOP", key],
        ["LSET", key, rank, text],
        ["LINSERT", key, "BEFORE", this.text(), text],
        ["LREM", key, 1, text],
        ["LMOVE", key, this.key(type), "LEFT", "RIGHT"],
      ],
      set: [["SADD", key, member], ["SREM", key, member], ["SMOVE", key, this.key(type), member]],
      hash: [["HSET", key, member, text], ["HSET", key, member, text], ["HDEL", key, member]],
      zset: [
        ["ZADD", key, rank, member],
        ["ZINCRBY", key, 1, member],
        ["ZREM", key, member],
        ["ZPOPMIN", key],
        ["ZREMRANGEBYRANK", key, rank, rank + 1],
      ],
      stream: [
        ["XADD", key, ++this.#id, "f", text],
        ["XDEL", key, id],
        ["XACK", key, "g", id],
        ["XREADGROUP", "GROUP", "g", `c${rank % 3}`, "COUNT", 2, "STREAMS", key, ">"],
        ["XCLAIM", key, "g", "d", 0, id, "JUSTID"],
      ],
      string: [
        ["SETRANGE", key, random.integer(0, random.chance(0.01) ? 1e6 : 7e4), text],
        ["SETBIT", key, random.integer(0, 5e5), 1],
        ["APPEND", key, text],
      ],
    }[type];
  }

  #shrink(type: string, key: string): unknown[] {
    const kept = this.random.pick([10, 1000]);
    return {
      list: ["LTRIM", key, -kept, -1],
      zset: ["ZREMRANGEBYRANK", key, 0, -kept],
      stream: ["XTRIM", key, "MAXLEN", kept - 10],
      string: ["SET", key, "short"],
    }[type] ?? ["SUNIONSTORE", this.key("set"), this.key("set")];
  }
}

function twins(stage: Stage) {
  stage.admin({
    command: "create-keyspace",
    name: "twin",
    options: { tier: "replicate", tolerate: 0, partitions: 1 },
  });
  const clients = ["test", "twin"].map((keyspace) => new SimClient(stage, { keyspace }));
  const ask = (commands: unknown[][]) => clients.map((client) => client.pipeline(...commands));
  const run = (commands: unknown[][]) => assert.deepEqual(...ask(commands));
  const compare = (type: string, key: string) => {
    const [command, ...rest] = READS[type];
    const [actual, expected] = ask([[command, key, ...rest]]).map(([reply]) => {
      if (type === "set") return reply.toSorted();
      return type === "hash"
        ? reply.map((item, at) => at % 2 ? item + reply[at + 1] : "").sort()
        : reply;
    });
    assert.ok(JSON.stringify(actual) === JSON.stringify(expected), `${key} differs`);
    run([["PEXPIRETIME", key]]);
    if (type === "stream") run([["XPENDING", key, "g"], ["XINFO", "GROUPS", key]]);
    // Only its table gives a member's score.
    if (type === "zset") {
      run([[
        "ZMSCORE",
        key,
        "none",
        ...expected.filter((_, at) => at % 2).map((one) => one.slice(1)),
      ]]);
    }
  };
  return { run, compare };
}

scenario(
  "large keys of every type arrive as they are, however they change meanwhile",
  { ...SLOW_REPAIR, nodes: 5 },
  (stage) => {
    const commands = new Commands(stage.world.random);
    const { run, compare } = twins(stage);
    const keys = TYPES.flatMap((type) => [[type, `{k}${type}0`], [type, `{k}${type}1`]]);
    for (const [type, key] of keys) run(commands.fill(type, key));
    startReshape(stage);
    let count = 0;
    for (; layouts(stage).length > 1; count++) {
      run(Array.from({ length: 12 }, () => commands.next()).flat());
      stage.run(15);
    }
    assert.ok(count > 20, `only ${count} rounds ran meanwhile`);
    for (const [type, key] of keys) compare(type, key);
    stage.checkRecovery();
  },
);

scenario(
  "a large key that its target has let expire is sent again",
  { tiers: REPLICATE },
  (stage) => {
    const { run, compare } = twins(stage);
    run(new Commands(stage.world.random).fill("hash", "k"));
    startReshape(stage, { partitions: 5 });
    const proceed = holdSeal(stage, "k");
    const [source, target] = [
      placeOf(stage, "k", "source").primary,
      placeOf(stage, "k", "target").primary,
    ];
    assert.notEqual(source, target);
    const client = new SimClient(stage, { via: source, keyspace: "test" });
    client.call("PEXPIRE k 5000");
    stage.nodes.get(target).skewMs += 10_000;
    stage.runUntil(() => placeOf(stage, "k", "target").store.keyCount === 0, "the copy expires");
    client.call("PERSIST k");
    proceed();
    finishReshape(stage);
    compare("hash", "k");
  },
);

scenario(
  "a stream's small part may become a tree after it was sent",
  { tiers: REPLICATE },
  (stage) => {
    const { run, compare } = twins(stage);
    run(new Commands(stage.world.random).fill("stream", "k"));
    startReshape(stage, { partitions: 5 });
    const proceed = holdSeal(stage, "k");
    stage.run(100);
    run([["XREADGROUP", "GROUP", "g", "d", "COUNT", 300, "STREAMS", "k", ">"]]);
    proceed();
    finishReshape(stage);
    compare("stream", "k");
  },
);
