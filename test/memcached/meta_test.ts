/** Of the meta commands, what a real memcached cannot be asked about: time, and the stated differences. */
import assert from "node:assert/strict";
import { Kind, Request, Status } from "../../protocol/operation.ts";
import { itemArgument, ItemOption } from "../../protocol/items.ts";
import { Cluster } from "../sim/cluster.ts";
import { SimClient as RedisClient } from "../resp/sim_client.ts";
import { SimClient } from "./sim_client.ts";

function start(options = {}) {
  const cluster = new Cluster({ nodes: 1 });
  const client = new SimClient(cluster, options);
  const ask = (...lines: string[]) =>
    client.ask(lines.map((line) => `${line}\r\n`).join("")).split("\r\n").slice(0, -1);
  return { cluster, ask };
}

Deno.test("a win comes once the time left is below R, and lapses with the item", () => {
  const { cluster, ask } = start();
  assert.deepEqual(ask("ms k 1 T30", "1", "mg k t R30"), ["HD", "HD t30"]);
  cluster.run(1100);
  assert.deepEqual(ask("mg k t R29", "mg k t R30", "mg k R30"), ["HD t29", "HD t29 W", "HD Z"]);
  cluster.run(30_000);
  assert.deepEqual(ask("mg k N2 t", "mg k N2"), ["HD t2 W", "HD Z"]);
  cluster.run(2100);
  assert.deepEqual(ask("mg k N2"), ["HD W"]);
});

Deno.test("ma sets its expiry whether or not the number grows", () => {
  const { ask } = start();
  assert.deepEqual(
    ask("ma k t N30 T50 t", "ma k N30 T50 t J9", "ma k t T70 v", "ma k D999 T0 t", "mg k t v"),
    ["CLIENT_ERROR invalid or duplicate flag", "HD t50", "VA 2 t50", "10", "HD t-1"]
      .concat("VA 4 t-1", "1009"),
  );
});

Deno.test("l and h go by the meta commands' uses, and start again at any write", () => {
  const { cluster, ask } = start();
  ask("ms k 1", "1");
  cluster.run(5000);
  assert.deepEqual(ask("mg k h l u", "mg k h l", "mg k h l"), ["HD h0 l5", "HD h0 l5", "HD h1 l0"]);
  cluster.run(3000);
  assert.match(ask("me k")[0], /^ME k exp=-1 la=3 cas=\d+ fetch=yes cls=1 size=2$/);
  cluster.put("k", "2");
  assert.deepEqual(ask("mg k h l"), ["HD h0 l0"]);
});

Deno.test("a touch keeps an item's marks, and any other write clears them", () => {
  const { cluster, ask } = start();
  const claim = () => assert.deepEqual(ask("ms k 1 q", "1", "md k I q", "mg k"), ["HD X W"]);
  claim();
  assert.deepEqual(ask("touch k 100", "mg k T0", "mg k"), ["TOUCHED", "HD Z X", "HD Z X"]);
  for (const write of [() => ask("ma k"), () => ask("incr k 1"), () => cluster.put("k", "1")]) {
    claim();
    write();
    assert.deepEqual(ask("mg k"), ["HD"]);
  }
});

Deno.test("an item that expires as it is made shares its token with no later one", () => {
  const { ask } = start();
  const token = ask("ms k 1 T-1 c", "1")[0].slice("HD c".length);
  assert.deepEqual(ask("ms k 1 c", "2", `ms k 1 C${token}`, "3")[1], "EX");
});

Deno.test("a key in base64 is any bytes, and comes back as it was asked for", () => {
  const { cluster, ask } = start();
  assert.deepEqual(ask("ms YSBiDQo= 1 b k", "1", "mg YSBiDQo= k b s", "mg Y!SBiDQo= b"), [
    "HD kYSBiDQo= b",
    "HD kYSBiDQo= b s1",
    "CLIENT_ERROR error decoding key",
  ]);
  assert.equal(cluster.get("a b\r\n"), "1");
});

Deno.test("a collection is refused by all that would read it or mark it", () => {
  const { cluster, ask } = start();
  new RedisClient(cluster).call("HSET", "k", "field", "1");
  for (const lines of [["mg k"], ["mg k N0 T9"], ["md k I"], ["ma k N0"], ["ms k 1 MA", "1"]]) {
    assert.match(ask(...lines)[0], /^SERVER_ERROR not applied: wrong type/);
  }
  assert.deepEqual(ask("ms k 1 ME", "1", "ms k 1 MR", "2", "mg k v"), ["NS", "HD", "VA 1", "2"]);
});

Deno.test("a value that is too large is refused even under q, and the old one stays", () => {
  const { ask } = start({ limits: { valueBytesMax: 4 } });
  assert.deepEqual(ask("ms k 1", "1", "ms k 5 q", "mn\r\n_", "mg k v"), [
    "HD",
    "SERVER_ERROR object too large for cache",
    "VA 1",
    "1",
  ]);
  assert(ask("stats").includes("STAT store_too_large 1"));
});

Deno.test("an item operation that no meta command would make is refused", () => {
  const { cluster } = start();
  const fills = [
    (request: Request) => request.count = ItemOption.Invalidate,
    (request: Request) => request.count = ItemOption.Create,
    (request: Request) =>
      [request.count, request.argument] = [ItemOption.Create, itemArgument(NaN, 0)],
  ];
  for (const kind of [Kind.GetItem, Kind.TouchItem, Kind.StoreItem, Kind.AddToItem]) {
    for (const fill of fills) {
      assert.equal(cluster.finish(cluster.start(kind, "k", fill)).status, Status.Invalid);
    }
  }
});

Deno.test("meta commands raise the keyspace notifications that classic ones do", () => {
  const { cluster, ask } = start();
  cluster.admin({ command: "set-keyspace", name: "default", settings: { notify: "EAnm" } });
  const subscriber = new RedisClient(cluster);
  subscriber.call("PSUBSCRIBE", "__keyevent@0__:*");
  const eventsOf = (...lines: string[]) => {
    ask(...lines);
    cluster.run(100);
    return `${subscriber.takeReplies()}`.match(/(?<=__:)\w+/g);
  };
  const classic = eventsOf(
    ...["get k", "set k 0 50 1", "1", "append k 0 0 1", "1", "incr k 1", "touch k 90"],
    ...["touch k 0", "touch k -1", "set k 0 0 0", "", "delete k"],
  );
  assert.equal(classic!.length, 12);
  assert.deepEqual(
    eventsOf(
      ...["mg k", "ms k 1 T50", "1", "ms k 1 MA", "1", "ma k", "mg k T90"],
      ...["mg k T0", "md k I T-1", "mg k N0", "md k"],
    ),
    classic,
  );
});
