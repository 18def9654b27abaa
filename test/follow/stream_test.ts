/** The parts of following that do no I/O, and the backlog. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { Reader } from "../../protocol/bytes.ts";
import { Kind } from "../../protocol/operation.ts";
import { ClientRequest } from "../../src/client/request.ts";
import { LinkBacklog } from "../../src/transfer/follow/backlog.ts";
import { keysOfRequest } from "../../src/transfer/follow/changes.ts";
import { LinkDecoder } from "../../src/transfer/follow/link_decoder.ts";
import { Shards } from "../../src/transfer/follow/shards.ts";
import { StreamDecoder } from "../../src/transfer/follow/stream_decoder.ts";
import { Topology } from "../../src/transfer/redis/topology.ts";
import { Random } from "../sim/random.ts";
import { encodeCommand } from "../support/peers.ts";
import { RandomWrites } from "./random_writes.ts";

const text = (bytes) => Buffer.from(bytes).toString("latin1");
const streamOf = (commands) => Buffer.from(commands.map(encodeCommand).join(""), "latin1");

function* piecesOf(bytes, random) {
  for (let at = 0; at < bytes.length;) {
    yield bytes.subarray(at, at += Math.ceil(random.scaled(1, 2000)));
  }
}

function describe(change) {
  if (!(change instanceof ClientRequest)) {
    const { type, request, database = "", keys = [], detail = "" } = change;
    return [type, request && describe(request), `${database}`, ...keys.map(text), detail]
      .filter(Boolean).join(" ");
  }
  if (change.kind !== Kind.Call) {
    const kind = Object.keys(Kind).find((name) => Kind[name] === change.kind);
    const value = text(change.value.subarray(change.valueStart, change.valueEnd));
    return [kind, text(keysOfRequest(change)[0]), value, change.expiresAtMs].filter(Boolean).join(
      " ",
    );
  }
  if (change.words !== null) {
    return Array.from({ length: change.words.count }, (_, at) => change.words.text(at, 999)).join(
      " ",
    );
  }
  const words = [];
  for (const input = new Reader(change.argument); !input.done;) words.push(text(input.bytes32()));
  return words.join(" ");
}

function drain(decoder, limit = Infinity) {
  const batches = [];
  for (let batch; (batch = decoder.next(limit)) !== null;) batches.push(batch);
  return batches;
}

/** Database 9 is not followed. */
function translate(...lines) {
  const decoder = new StreamDecoder(0, 0, (database) => database !== 9);
  decoder.push(streamOf(lines.map((line) => line.split(" "))));
  return drain(decoder).flatMap(({ changes }) => changes.map(describe));
}

Deno.test("what masters of each release send becomes writes that Weft takes", () => {
  const sha = createHash("sha1").update("return(1)").digest("hex");
  for (
    const [lines, ...expected] of [
      [["SET k v PXAT 5", "PING", "PFCOUNT k"], "Put k v 5"],
      [["MSETNX a 1 b 2", "UNLINK a b"], "Put a 1", "Put b 2", "Delete a", "Delete b"],
      [["SET k v IFEQ u"], "copy 0 k"],
      [["XADD s MAXLEN = 5 LIMIT 9 1-1 limit 2"], "XADD s MAXLEN 5 1-1 limit 2"],
      [["XTRIM s KEEPREF MINID = 4-0 LIMIT 9"], "XTRIM s MINID 4-0"],
      [["RESTORE-ASKING k 7 bytes ABSTTL FREQ 3"], "restore k 7 bytes replace absttl"],
      [["HSETEX h KEEPTTL FIELDS 1 px 2", "HPERSIST h FIELDS 1 f"], "hset h px 2"],
      [["HSETEX h PXAT 9 FIELDS 1 f v"], "hset h f v", "loss to the expiry of hash fields"],
      [["SORT l BY w* STORE d", "SORT l STORE d"], "copy 0 d", "sort l STORE d"],
      [["COPY a b DB 0", "COPY a b DB 2", "COPY a b DB 9"], "copy a b replace", "copy 2 b"],
      [["MOVE k 9", "SELECT 9", "SET k v", "FLUSHDB", "MOVE k 1"], "del k", "select 9", "copy 1 k"],
      [["SWAPDB 9 9", "SWAPDB 9 1", "FLUSHALL ASYNC"], "start-again", "flush null"],
      [["SCRIPT LOAD return(1)", `EVALSHA ${sha} 1 k`], "script eval return(1) 1 k"],
      [["XDELEX s IDS 1 1-1", "JSON.SET j $ 1"], "unknown", "loss by the module command JSON.SET"],
      [["CLUSTER SETSLOT 5 NODE id"]],
      [["REPLCONF GETACK *", "TRIMSLOTS RANGES 1 0 9"], "acknowledge", "start-again"],
    ]
  ) assert.deepEqual(translate(...lines), expected);
  assert.match(translate("EVAL math.random() 1 k").join(), /^copy 0 k,loss by scripts/);
});

Deno.test("a stream gives the same changes however it is cut, and no part of a transaction", () => {
  for (let seed = 1; seed <= 20; seed++) {
    const random = new Random(seed);
    const commands = new RandomWrites(random, { databases: [0, 1] }).take(300);
    const boundaries = new Set<number>();
    let [offset, isInTransaction] = [100, false];
    for (const words of commands) {
      offset += encodeCommand(words).length;
      isInTransaction = words[0] === "MULTI" || isInTransaction && words[0] !== "EXEC";
      if (!isInTransaction) boundaries.add(offset);
    }
    const limit = random.pick([...boundaries]);
    const [whole, cut] = [0, 1].map(() => new StreamDecoder(100, 0, () => true));
    whole.push(streamOf(commands));
    const before = drain(whole, limit);
    assert.equal(before.at(-1).endOffset, limit);
    const batches = [...piecesOf(streamOf(commands), random)].flatMap((piece) => {
      cut.push(piece);
      return drain(cut);
    });
    assert(batches.every(({ endOffset }) => boundaries.has(endOffset)));
    assert.equal(batches.at(-1).endOffset, offset);
    const changesOf = (batches) => batches.flatMap(({ changes }) => changes.map(describe));
    assert.deepEqual(changesOf(batches), changesOf([...before, ...drain(whole)]));
    assert.deepEqual(
      changesOf(batches.filter(({ endOffset }) => endOffset <= limit)),
      changesOf(before).slice(0, changesOf(batches.filter((one) => one.endOffset <= limit)).length),
    );
  }
});

Deno.test("a snapshot ends at its length or its mark, however the link is cut", () => {
  const mark = "0123456789".repeat(4);
  const snapshot = `REDIS\n${mark.slice(0, 39)}x\r\n`.repeat(9) + mark.slice(0, 5) + "-";
  for (let seed = 1; seed <= 200; seed++) {
    const framed = seed % 2
      ? `$${snapshot.length}\r\n${snapshot}`
      : `$EOF:${mark}\r\n${snapshot}${mark}`;
    const decoder = new LinkDecoder();
    let seen = "";
    const sink = {
      snapshot: (bytes) => seen += text(bytes),
      snapshotEnded: () => seen += "|",
      stream: (bytes) => seen += text(bytes).toUpperCase(),
    };
    for (const piece of piecesOf(Buffer.from(`\n\n${framed}ping`), new Random(seed))) {
      decoder.push(piece);
      decoder.drain(sink);
    }
    assert.equal(seen, `${snapshot}|PING`);
  }
});

Deno.test("a backlog keeps its order through memory and disk, and says when both are full", () => {
  const random = new Random(1);
  const bytes = Buffer.from(Array.from({ length: 300_000 }, () => random.bits()));
  const backlog = new LinkBacklog({ memoryBytes: 4000, diskBytes: 20_000 });
  const taken = [];
  let fullCount = 0;
  for (const piece of piecesOf(bytes, random)) {
    backlog.push(Uint8Array.from(piece));
    if (backlog.isFull) fullCount++;
    while (backlog.isFull || !backlog.isEmpty && random.chance(0.05)) taken.push(backlog.shift());
  }
  while (!backlog.isEmpty) taken.push(backlog.shift());
  assert(fullCount > 0 && taken.some(({ length }) => length > 2000));
  assert(Buffer.concat(taken).equals(bytes));
});

Deno.test("a slot's home moves only once every feed has caught up, and a failover keeps it", () => {
  const view = (epoch, ...nodes) =>
    new Topology(
      nodes.map(([id, flags, slots = ""], at) =>
        `${id} ${at ? "::1" : ""}:${
          7000 + at
        }@1,,shard-id=x ${flags} - 0 0 ${epoch} connected ${slots}`
      ).join("\n"),
      "asked",
    );
  const feeds = ["a", "b"].map((nodeId) => ({ master: { nodeId }, lag: { asOfMs: 0 } }));
  const [a, b] = feeds;
  const shards = new Shards(view(1, ["a", "master", "0-9 [9->-b]"], ["b", "master", "10"]), feeds);
  assert.deepEqual(shards.topology.nodes.map(({ host }) => host), ["asked", "::1"]);

  shards.update(view(2, ["a", "master", "0-8"], ["b", "master", "9-10"]), feeds);
  for (const feed of [b, a]) {
    shards.moveHomes(feeds, 5);
    assert.equal(shards.homeOf(9), a);
    feed.lag.asOfMs = 5;
  }
  shards.moveHomes(feeds, 6);
  assert.equal(shards.homeOf(9), b);

  const later = [["a", "master", "0-8"], ["b", "master,fail"], ["c", "master", "9-10"], [
    "d",
    "master",
  ]];
  assert.deepEqual(shards.update(view(1, ...later), feeds), {
    added: [],
    failedOver: [],
    removed: [],
  });
  const { added, failedOver } = shards.update(view(3, ...later), feeds);
  assert.deepEqual([added.map(({ id }) => id), failedOver.map(([feed, { id }]) => [feed, id])], [
    ["d"],
    [[b, "c"]],
  ]);
  b.master.nodeId = "c";
  const unnoticed = view(3, later[0], ["b", "master"], later[2]);
  assert.deepEqual(shards.update(unnoticed, feeds).added, []);
  assert.throws(
    () => shards.update(view(4, ["a", "master", "0-10"]), feeds),
    /has left the cluster/,
  );
});
