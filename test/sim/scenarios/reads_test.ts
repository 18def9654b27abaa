/** Which uncommitted updates a read waits for. */
import assert from "node:assert/strict";
import { Flag, Kind, Request, Status } from "../../../protocol/operation.ts";
import { bytesOf, type Pending } from "../cluster.ts";
import { scenario, type Stage, textOf } from "./stage.ts";

/** Keys of the partition of `k`, whose records and values fill many chunks. */
const VALUE = "v".repeat(200);
const OTHERS = Array.from({ length: 200 }, (_, index) => `{k}${index}`.padEnd(200, "."));

function writeOthers(stage: Stage): void {
  for (const put of OTHERS.map((key) => stage.startPut(key, VALUE))) stage.finish(put);
}

/** Nothing more is committed, until the result is called. */
function stopCommits(stage: Stage): () => void {
  return stage.holdAll(stage.primary, stage.backups);
}

function checkWaits(stage: Stage, ...reads: Pending[]): void {
  stage.run(50);
  assert.deepEqual(reads.filter(({ done }) => done), []);
}

scenario("a read of other chunks is answered while a write is uncommitted", {}, (stage) => {
  const via = stage.primary;
  stage.put("k", "old");
  writeOthers(stage);
  stopCommits(stage);
  const put = stage.startPut("k", "new", { via });
  const miss = stage.startGet("{k}absent", { via });
  const reads = OTHERS.map((key) => stage.startGet(key, { via }));
  checkWaits(stage, put);
  const answers = reads.filter(({ done }) => done).map(({ result }) => textOf(result));
  assert.ok(answers.length > OTHERS.length / 2, `${answers.length} answers`);
  assert.deepEqual(new Set(answers), new Set([VALUE]));
  assert.deepEqual([miss.done, miss.result.status], [true, Status.NotFound]);
});

for (const [where, size] of [["in its record", 20], ["in an extent", 9000]] as const) {
  scenario(`a read waits for an overwrite of its value ${where}`, {}, (stage) => {
    const via = stage.primary;
    const old = stage.noise(size);
    stage.put("k", old);
    stopCommits(stage);
    stage.startPut("k", stage.noise(size), { via });
    checkWaits(stage, stage.startGet("k", { via }));
    stage.kill(via);
    stage.checkValue("k", old);
  });
}

scenario("many reads of a key that is being written are answered in order", {}, (stage) => {
  const via = stage.primary;
  stage.put("k", "old");
  writeOthers(stage);
  const release = stopCommits(stage);
  stage.startPut("k", "new", { via });
  stage.startPut(OTHERS.at(-1)!, VALUE.toUpperCase(), { via });
  const order: number[] = [];
  const reads = Array.from({ length: 200 }, (_, at) =>
    stage.start(Kind.Get, "k", (_, op) => {
      const { owner } = op;
      op.owner = { complete: () => (order.push(at), owner.complete(op)) };
    }, { via }));
  checkWaits(stage, ...reads);
  release();
  assert.ok(reads.every((read) => textOf(stage.finish(read)) === "new"));
  assert.deepEqual(order, reads.map((_, at) => at));
});

const REMOVALS: Record<string, (stage: Stage, via: string) => void> = {
  "delete"(stage, via) {
    stage.start(Kind.Delete, "k", () => {}, { via });
  },
  "eviction"(stage, via) {
    const node = stage.node(via);
    node.options.identity.maxMemoryBytes = node.memoryBytes;
    stage.runUntil(() => node.stats().evictedKeys > 0);
  },
  "expiry"(stage, via) {
    stage.nodes.get(via)!.skewMs += 60_000;
    stage.runUntil(() => stage.node(via).stats().expiredKeys > 0);
  },
};

for (const [removal, remove] of Object.entries(REMOVALS)) {
  const cache = { keyspace: { evict: "lru" as const } };
  scenario(`a miss waits for an uncommitted ${removal}`, cache, (stage) => {
    const via = stage.primary;
    const expiring = { flags: Flag.RelativeExpiry, expiresAtMs: 30_000 };
    stage.finish(stage.start(Kind.Put, "k", (request) => Object.assign(request, expiring)));
    const release = stopCommits(stage);
    remove(stage, via);
    const read = stage.startGet("k", { via });
    checkWaits(stage, read);
    release();
    assert.equal(stage.finish(read).status, Status.NotFound);
  });
}

scenario("a read waits for a failed condition that a failover may run again", {}, (stage) => {
  const { spare: via } = stage;
  stage.put("k", "old");
  const release = stopCommits(stage);
  const connection = stage.connect(via);
  const put = connection(Kind.Put, "k", (request) => request.flags = Flag.IfAbsent);
  const read = connection(Kind.Get, "k");
  checkWaits(stage, put, read);
  release();
  assert.equal(stage.finish(put).status, Status.ConditionFailed);
  assert.equal(textOf(stage.finish(read)), "old");
});

scenario("a read waits for the updates that its primary has inherited", {}, (stage) => {
  const { primary, backups: [ahead, behind] } = stage;
  stage.put("k", "old");
  stage.hold(primary, behind);
  stage.start(Kind.Delete, "k", () => {}, { via: primary });
  stage.run(50);
  stage.kill(primary);
  stage.waitForPromotion(primary);
  assert.equal(stage.primary, ahead);
  const { replicas } = stage.node(ahead).held(stage.keyspace().id, 0)!;
  stage.runUntil(() => replicas.some((replica) => replica!.store.leadership !== null));
  stage.hold(ahead, behind);
  checkWaits(stage, stage.startGet("k", { via: ahead }));
  stage.kill(ahead);
  assert.equal(stage.get("k"), "old");
});

const FIRST_READS = {
  "a read": (connection) => connection(Kind.Get, "k"),
  "a transaction": (connection) =>
    connection(Kind.Transaction, "k", (request) => {
      request.steps = [new Request().reset(Kind.Get).setKey(bytesOf("k"))];
    }),
};

for (const [what, readFirst] of Object.entries(FIRST_READS)) {
  scenario(`a read is no older than ${what} sent before it, through a failover`, {}, (stage) => {
    const { primary, backups, spare: via } = stage;
    stage.put("k", "1");
    writeOthers(stage);
    stopCommits(stage);
    stage.startPut(OTHERS.at(-1)!, VALUE.toUpperCase(), { via: primary });
    stage.run(1);
    const connection = stage.connect(via);
    const reads = [readFirst(connection), connection(Kind.Get, "k")];
    stage.run(50);
    // Another client's write reaches the successor before either read is sent again.
    const release = stage.holdAll(via, backups);
    stage.kill(primary);
    stage.put("k", "2", { via: backups[0] });
    release();
    const [first, second] = reads.map((read) => stage.finish(read))
      .map((result) => Number(textOf(result.steps?.[0] ?? result)));
    assert.ok(first > 0 && second >= first, `${first}, and then ${second}`);
  });
}

scenario("a read is no older than a transaction that found a key expired", {}, (stage) => {
  const { primary, backups, spare: via } = stage;
  stage.put("k", "1");
  writeOthers(stage);
  const expiring = { flags: Flag.RelativeExpiry, expiresAtMs: 30_000 };
  stage.finish(stage.start(Kind.Put, "{k}short", (request) => Object.assign(request, expiring)));
  stopCommits(stage);
  const connection = stage.connect(via);
  const steps = ["k", "{k}short"].map((key) => new Request().reset(Kind.Get).setKey(bytesOf(key)));
  const reads = [
    connection(Kind.Transaction, "k", (request) => request.steps = steps),
    connection(Kind.Get, "k"),
  ];
  stage.nodes.get(primary)!.skewMs += 60_000;
  checkWaits(stage, ...reads);
  const release = stage.holdAll(via, backups);
  stage.kill(primary);
  stage.put("k", "2", { via: backups[0] });
  release();
  const [first, second] = reads.map((read) => stage.finish(read));
  assert.deepEqual([first.steps![0], second].map(textOf), ["2", "2"]);
});

scenario("a read does not wait for an update that a failover lost", { spares: 0 }, (stage) => {
  const via = stage.primary;
  stage.put("k", "old");
  writeOthers(stage);
  const heal = stage.isolate(via);
  const fast = (request: Request) => request.setValue(bytesOf("new")).flags = Flag.Fast;
  for (let count = 0; count < 50; count++) stage.start(Kind.Put, "k", fast, { via });
  stage.waitForPromotion(via);
  stage.run(11_000);
  heal();
  stage.runUntil(() => stage.primary === via);
  stage.waitHealthy();
  stage.startPut(OTHERS.at(-1)!, VALUE.toUpperCase(), { via });
  const read = stage.startGet("k", { via });
  stage.run(50);
  assert.deepEqual([read.done, read.result.status], [true, Status.Ok]);
});
