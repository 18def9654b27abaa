/** Collections on small nodes. The simulator checks at every flush that none passes its limit. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { assertSame, elements, load, run, start } from "../collections/stage.ts";
import type { CommandWords } from "../commands.ts";
import { evictedKeys, fillUp, LIMIT_BYTES, limited, MiB, putStatus } from "./limited.ts";
import { REPLICATE, type Stage } from "./stage.ts";

const CACHE = { keyspace: { evict: "lru" } } as const;

function statusOf(stage: Stage, ...commands: CommandWords[]): number {
  return start(stage, commands).status();
}

/** Sends commands, a few at once, until one is refused for memory. Returns how many were not. */
function growUntilRefused(stage: Stage, commandOf: (number: number) => CommandWords): number {
  for (let taken = 0, next = 0;;) {
    const statuses = Array.from({ length: 8 }, () => start(stage, [commandOf(next++)]))
      .map((one) => one.status());
    taken += statuses.filter((status) => status === Status.Ok).length;
    if (statuses.includes(Status.OutOfMemory)) return taken;
    assert.equal(taken, next);
  }
}

limited("a full node refuses to grow a collection, and lets it shrink", {}, (stage) => {
  const words = load(stage, "hset", "{k}hash", elements(400, 100));
  const taken = growUntilRefused(stage, (at) => ["rpush", "k", ...elements(4, 1000, 4 * at)]);
  assert.ok(taken * 4000 > 0.75 * LIMIT_BYTES);
  assert.equal(statusOf(stage, ["sadd", "{k}new", ...elements(40, 1000)]), Status.OutOfMemory);
  assert.equal(run(stage, "llen", "k"), 4 * taken);
  assert.equal(run(stage, "hdel", "{k}hash", words[0]), 1);
  assert.equal((run(stage, "lpop", "k", 100) as string[]).length, 100);
  assert.equal(run(stage, "del", "k"), 1);
  stage.run(1000);
  load(stage, "sadd", "{k}new", elements(1000, 1000));
});

limited("elements far smaller than their overhead stay within the limit", {
  tiers: REPLICATE,
  maxMemoryBytes: 2 * MiB,
}, (stage) => {
  const members = (at: number) =>
    Array.from({ length: 800 }, (_, low) => String.fromCharCode(at, low >> 8, low & 255));
  growUntilRefused(stage, (at) => ["zadd", "k", ...members(at).flatMap((member) => [1, member])]);
});

limited("a large element takes its memory in slices, or is refused", {}, (stage) => {
  const [element] = elements(1, 1.5 * MiB);
  assert.equal(run(stage, "rpush", "k", element), 1);
  assert.equal(run(stage, "hset", "{k}hash", "f", element), 1);
  assert.equal(statusOf(stage, ["rpush", "k", element]), Status.OutOfMemory);
  assert.equal(
    statusOf(stage, ["del", "{k}absent"], ["sadd", "{k}set", element]),
    Status.OutOfMemory,
  );
  assertSame(run(stage, "lrange", "k", 0, -1), [element]);
});

const COPIES: Record<string, (target: string) => CommandWords[]> = {
  SUNIONSTORE: (target) => [["sunionstore", target, "k"]],
  "SUNIONSTORE in a transaction": (target) => [["type", "k"], ["sunionstore", target, "k"]],
  COPY: (target) => [["copy", "k", target]],
};

for (const [name, copyTo] of Object.entries(COPIES)) {
  limited(`a large ${name} runs while it has room, and no longer`, {
    tiers: ["replicate", "hybrid"],
  }, (stage) => {
    load(stage, "sadd", "k", elements(1000, 1000));
    const statuses = ["1", "2", "3", "4"].map((at) => statusOf(stage, ...copyTo(`{k}${at}`)));
    assert.deepEqual([statuses[0], statuses[3]], [Status.Ok, Status.OutOfMemory]);
    assert.deepEqual([run(stage, "scard", "{k}1"), run(stage, "scard", "{k}4")], [1000, 0]);
  });
}

limited("a refusal that finds a key expired leaves no update open", {
  tiers: REPLICATE,
  nodes: 3,
  groups: 6,
  keyspace: { tolerate: 0 },
}, (stage) => {
  load(stage, "sadd", "k", elements(100, 1000));
  load(stage, "sadd", "{k}expiring", elements(1, 10));
  run(stage, "expire", "{k}expiring", 1000);
  const via = stage.primary;
  const others = fillUp(stage).filter((key) =>
    stage.primaryOf(key) === via && stage.groupOf(key) !== stage.group
  );
  stage.nodes.get(via)!.skewMs += 2_000_000;
  const union = start(stage, [["sunionstore", "{k}union", "k", "{k}expiring"]], { via });
  const deletion = start(stage, [["del", others[0]]], { via });
  assert.deepEqual([union.status(), deletion.reply()], [Status.OutOfMemory, 1]);
  assert.equal(stage.get(others[0]), null);
});

limited("a cache evicts whole collections, small and large", CACHE, (stage) => {
  const sizeOf = (at: number) => at % 40 === 0 ? 600 : at % 2 ? 40 : 3;
  for (let at = 0; at < 400; at++) load(stage, "rpush", `list${at}`, elements(sizeOf(at), 1000));
  assert.ok(evictedKeys(stage) > 20);
  const lengths = Array.from({ length: 400 }, (_, at) => run(stage, "llen", `list${at}`));
  // A large one may be evicted between two of its pushes.
  for (const [at, length] of lengths.entries()) {
    assert.ok(length === 0 || length === sizeOf(at) || at % 40 === 0);
  }
  assert.ok(lengths.slice(-20).filter((length) => length !== 0).length > 15);
});

limited("a collection that fills a cache gives way to other keys", CACHE, (stage) => {
  const push = ["rpush", "k", ...elements(30, 1000)];
  assert.ok(growUntilRefused(stage, () => push) > 100);
  stage.run(2500);
  const value = stage.noise(4000);
  for (let at = 0; run(stage, "llen", "k") !== 0; at++) {
    assert.ok(at < 5000, "it is never evicted");
    putStatus(stage, `{k}${at}`, value);
  }
  stage.run(500);
  stage.put("k", value);
});

limited("a restart takes no room for parity that was given back", {
  tiers: ["hybrid"],
  disks: true,
  keyspace: { persist: "sync" },
}, (stage) => {
  const [backup] = stage.backups;
  const heldBytes = () => stage.node(backup).stats().memoryBytes;
  load(stage, "rpush", "k", elements(300, 1000));
  run(stage, "del", "k");
  stage.runUntil(() => heldBytes() < 100_000);
  stage.restart(backup);
  assert.ok(heldBytes() < 100_000);
});
