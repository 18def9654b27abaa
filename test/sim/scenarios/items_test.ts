/** memcached's items: who wins the right to refresh one, whatever fails meanwhile. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { levelOf } from "../../../src/placement/map.ts";
import { SimClient } from "../../memcached/sim_client.ts";
import { SLOW } from "../../support/quick.ts";
import { CURRENT, posingAs } from "../builds.ts";
import { passSeed } from "../random_run.ts";
import { fillUp, limited } from "./limited.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

function connect(stage: Stage, via: string): SimClient {
  return new SimClient(stage, { keyspace: "test", via });
}

function send(client: SimClient, text: string): void {
  client.session.received(Buffer.from(text, "latin1"));
}

/** Also raises the feature level, so that later requests go straight to the primary. */
function makeStale(client: SimClient, value = "old"): void {
  assert.equal(client.ask(`ms k ${value.length}\r\n${value}\r\nmd k I\r\n`), "HD\r\nHD\r\n");
}

for (
  const [what, before, request, reply, after] of [
    ["a stale item's win", "", "mg k v", "VA 3 X W\r\nold", "VA 3 Z X\r\nold"],
    ["an absent item's win", "md k q\r\n", "mg k v N99", "VA 0 W\r\n", "VA 0 Z\r\n"],
    ["an early win", "ms k 1 T99 q\r\n1\r\n", "mg k R200", "HD W", "VA 1 Z\r\n1"],
    ["a counter's creation", "md k q\r\n", "ma k N0 J5 v", "VA 1\r\n5", "VA 1\r\n5"],
    ["a meta append", "", "ms k 1 MA\r\n!", "HD", "VA 4\r\nold!"],
  ]
) {
  scenario(`${what} takes effect once when the answer dies with its primary`, {}, (stage) => {
    const { primary, spare } = stage;
    const client = connect(stage, spare);
    makeStale(client);
    client.ask(`${before}mn\r\n`);
    stage.hold(primary, spare);
    send(client, `${request}\r\n`);
    stage.run(100);
    stage.kill(primary);
    assert.equal(client.read(), `${reply}\r\n`);
    assert.equal(client.ask("mg k v\r\n"), `${after}\r\n`);
  });
}

scenario("nobody is told of a win that a failover could lose", {}, (stage) => {
  const { primary, backups, spare } = stage;
  const [first, second] = [connect(stage, primary), connect(stage, spare)];
  makeStale(first);
  stage.holdAll(primary, backups);
  send(first, "mg k\r\n");
  send(second, "mg k\r\n");
  stage.run(100);
  assert(first.session.busy && second.session.busy);
  stage.kill(primary, { silently: true });
  assert.equal(second.read(), "HD X W\r\n");
});

scenario("of clients on every node, one wins while the primary dies", { seeds: 5 }, (stage) => {
  const { primary, world } = stage;
  const clients = stage.addresses.filter((one) => one !== primary).map((via) =>
    connect(stage, via)
  );
  makeStale(clients[0]);
  for (const client of clients) send(client, "mg k\r\nmg k\r\n");
  stage.run(world.random.scaled(0.1, 3));
  stage.kill(primary);
  const replies = clients.flatMap((client) => client.read().trim().split("\r\n")).sort();
  assert.deepEqual(replies, ["HD X W", ...new Array(2 * clients.length - 1).fill("HD Z X")]);
});

scenario("a retried read does not see the item that a later mg creates", {}, (stage) => {
  const { primary, spare } = stage;
  const client = connect(stage, spare);
  makeStale(client);
  client.ask("md k\r\n");
  stage.hold(primary, spare);
  send(client, "get k\r\nmg k N0\r\n");
  stage.run(100);
  stage.kill(primary);
  assert.equal(client.read(), "END\r\nHD W\r\n");
});

scenario("a win is kept when its connection has no room for it", { tiers: REPLICATE }, (stage) => {
  const value = "v".repeat(5000);
  const client = connect(stage, stage.spare);
  makeStale(client, value);
  send(client, "mg k v\r\n");
  client.pendingBytes = 2 ** 25;
  stage.run(100);
  client.pendingBytes = 0;
  client.session.drained();
  assert.equal(client.read(), `VA 5000 X W\r\n${value}\r\n`);
});

scenario("a meta get that wins nothing writes nothing", { tiers: REPLICATE }, (stage) => {
  const client = connect(stage, stage.spare);
  makeStale(client);
  client.ask("mg k\r\n");
  const replica = stage.node(stage.primary).held(stage.keyspace().id, 0)!.replicas[0]!;
  const { position } = replica;
  assert.equal(client.ask("mg k N0 R99\r\nmg k c\r\n").match(/ Z X/g)!.length, 2);
  assert.equal(replica.position, position);
});

scenario("marks outlive a power cut", { disks: true, keyspace: { persist: "sync" } }, (stage) => {
  const ask = (text: string) => connect(stage, stage.addresses[0]).ask(text);
  makeStale(connect(stage, stage.primary));
  const before = ask("mg k c\r\n");
  for (const address of stage.addresses) stage.kill(address);
  for (const address of stage.addresses) stage.restart(address);
  stage.runUntil(() => stage.live.every(({ machine }) => machine.id !== 0));
  stage.waitHealthy();
  assert.equal(ask("mg k c\r\n"), before.replace("X W", "Z X"));
});

limited(
  "a full keyspace refuses a new item, and serves the rest",
  { tiers: REPLICATE },
  (stage) => {
    const client = connect(stage, stage.primary);
    makeStale(client);
    fillUp(stage);
    const keys = Array.from({ length: 500 }, (_, index) => `${index}`.padEnd(200, "k"));
    for (const command of ["mg # N0", "ma # N0", "ms # 1 c\r\n1"]) {
      const replies = client.ask(keys.map((key) => `${command.replace("#", key)}\r\n`).join(""));
      assert.match(replies, /SERVER_ERROR out of memory storing object\r\n$/);
    }
    assert.equal(client.ask("mg k v N0\r\n"), "VA 3 X W\r\nold\r\n");
  },
);

const OLDER = posingAs({ version: "older", level: 3 });

scenario("items wait for every node's upgrade, and only marks raise the level", {
  tiers: REPLICATE,
}, (stage) => {
  const [via, behind] = stage.addresses;
  const client = connect(stage, via);
  stage.restart(behind, OLDER);
  stage.waitHealthy();
  assert.match(
    client.ask("set k 0 0 1\r\n1\r\nmg k v\r\nget k\r\n"),
    /^STORED\r\nSERVER_ERROR not applied: .* first upgrade node .*older.*\r\nVALUE k 0 1\r\n/,
  );
  stage.restart(behind, CURRENT);
  stage.waitHealthy();
  assert.match(client.ask("ms k 1 c\r\n1\r\nma k N0\r\nmg k v T9\r\n"), /^HD c\d+\r\nHD\r\nVA 1/);
  assert.equal(levelOf(stage.map), 1);
  assert.equal(client.ask("md k I\r\n"), "HD\r\n");
  assert.equal(levelOf(stage.map), 4);
});

const RARE = [
  ...["absent", "stale", "old"].map((cause) => `win of an item that is ${cause}`),
  ...["item claimed by another", "win of a retry", "promotion"],
];

Deno.test("items keep their promises in random runs, which reach the rare events", SLOW, () => {
  const coverage: Record<string, number> = {};
  const unreached = () => RARE.filter((what) => !coverage[what]);
  for (let seed = 1; seed <= 10 || seed < 300 && unreached().length > 0; seed++) {
    passSeed(seed, coverage, { items: true });
  }
  assert.deepEqual(unreached(), []);
});
