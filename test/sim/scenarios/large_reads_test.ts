/** Commands that go through many elements leave their node time for everything else. */
import assert from "node:assert/strict";
import { Kind } from "../../../protocol/operation.ts";
import { assertSame, elements, load, run, start, startWith } from "../collections/stage.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

const ALONE = { tiers: REPLICATE, nodes: 3, keyspace: { tolerate: 0 } };

/** Starts a read of `k`, and returns when it has done the first of its three slices. */
function startHugeRead(stage: Stage, prepare = () => {}) {
  const items = load(stage, "rpush", "k", elements(500, 10_000));
  prepare();
  const via = stage.primary;
  const read = start(stage, [["lrange", "k", 0, -1]], { via });
  stage.run(0.001);
  assert.ok(!read.pending.done);
  return { items, read, via };
}

scenario("a huge read sees one state, and holds back no other key", ALONE, (stage) => {
  const { items, read, via } = startHugeRead(stage);
  const writes = [["lpop", "k"], ["lset", "k", -1, "last"], ["rename", "k", "{k}new"]]
    .map((words) => start(stage, [words], { via }));
  const other = stage.startPut("other", "v", { via });
  stage.run(0.001);
  assert.deepEqual([other.done, read.pending.done, writes[0].pending.done], [true, false, false]);
  assertSame(read.reply(), items);
  assertSame(writes.map((write) => write.reply()), [items[0], "OK", "OK"]);
});

scenario("a huge read whose key expires meanwhile finds it absent", ALONE, (stage) => {
  const { read, via } = startHugeRead(stage, () => void run(stage, "expire", "k", 100));
  stage.nodes.get(via)!.skewMs += 200_000;
  assertSame(read.reply(), []);
});

scenario("a huge read whose keyspace is flushed meanwhile finds its key absent", ALONE, (stage) => {
  const { read, via } = startHugeRead(stage);
  stage.start(Kind.Clear, "", (request) => request.count = 100, { via });
  assertSame(read.reply(), []);
});

scenario("a pipeline of heavy commands is spread over turns", { ...ALONE, groups: 6 }, (stage) => {
  load(stage, "rpush", "k", elements(500, 10_000));
  const via = stage.primary;
  const light = elements(40, 6).find((key) =>
    stage.primaryOf(key) === via && stage.groupOf(key) !== stage.group
  )!;
  const connection = stage.connect(via);
  const searches = Array.from(
    { length: 40 },
    () => startWith(stage, connection, [["lpos", "k", "x"]]),
  );
  const push = start(stage, [["rpush", light, "v"]], { via });
  const doneCount = () => searches.filter(({ pending }) => pending.done).length;
  stage.run(0.001);
  assert.ok(doneCount() < 10);
  assert.equal(push.reply(), 1);
  assert.ok(doneCount() < 20, "another partition waits for all of them");
  assert.deepEqual(searches.map((search) => search.reply()), searches.map(() => null));
});

scenario("a command over the work limit is refused and changes nothing", ALONE, (stage) => {
  const items = load(stage, "rpush", "k", elements(100, 10_000));
  const refusal = /^-ERR not applied: the command reads or changes too many elements/;
  const push = start(stage, [["rpush", "k"].concat(Array(260_000).fill("x"))]);
  assert.match(push.reply() as string, refusal);
  // A transaction has one limit for all its steps.
  const removals = Array(150).fill(["lrem", "k", 0, "absent"]);
  const replies = start(stage, [...removals, ["lrem", "k", 0, items[0]]]).reply() as string[];
  assert.equal(replies[0], 0);
  assert.match(replies.at(-1)!, refusal);
  assertSame(run(stage, "lrange", "k", 0, -1), items);
});
