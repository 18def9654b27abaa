/** How maps reach the nodes: as changes where that is safe, whole where it is not, and how often. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { FrameSplitter, Link } from "../../../protocol/link.ts";
import { posingAs } from "../builds.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";
import { tap } from "./tap.ts";

const FEW = { tiers: REPLICATE, groups: 8 };
const MANY = { tiers: REPLICATE, groups: 1000 };

/** Lists the maps sent from now on, once every link has been made again with a tap on it. */
function watchMaps(stage: Stage, spoil = (bytes: Uint8Array) => bytes) {
  const sent: { from: string; to: string; kind: "whole" | "change" }[] = [];
  tap(stage.network, (bytes, from, to) => {
    const splitter = new FrameSplitter((opcode) => {
      if (opcode === Link.Map) sent.push({ from, to, kind: "whole" });
      if (opcode === Link.MapChange) sent.push({ from, to, kind: "change" });
    });
    splitter.bodyBytesMax = Infinity;
    splitter.push(bytes);
    return spoil(bytes);
  });
  for (const end of [...stage.network.ends]) stage.network.reset(end.address, end.other.address);
  stage.run(1000);
  stage.waitHealthy();
  sent.length = 0;
  return (address: string, sender: "coordinator" | "peers") => {
    const chosen = sent.filter(({ from, to }) =>
      to === address && (from === stage.coordinator) === (sender === "coordinator")
    );
    return [...new Set(chosen.map(({ kind }) => kind))];
  };
}

/** Returns once a map is saved that differs from the last in a setting of the keyspace. */
function changeMap(stage: Stage, name = "test"): void {
  const { epoch } = stage.map;
  const settings = { multiPerKey: !stage.keyspace(name).multiPerKey };
  stage.startAdmin({ command: "set-keyspace", name, settings });
  stage.runUntil(() => stage.map.epoch > epoch, "a map is saved");
}

function checkReceives(stage: Stage, address: string, withinMs = 500): void {
  const node = stage.node(address);
  stage.runUntil(() => node.map!.epoch === stage.map.epoch, `${address} has the map`, withinMs);
  assert.deepEqual(node.map, stage.map);
}

scenario("a node is sent changes, unless it speaks link version 1", FEW, (stage) => {
  const older = stage.addNode(posingAs({ link: { lowest: 1, highest: 1 } }));
  const kindsTo = watchMaps(stage);
  const { spare, primary } = stage;
  const newer = stage.addresses.find((address) => address !== older && address !== primary)!;
  stage.fill(20);
  stage.drain(primary === older ? spare : primary);
  stage.checkRecovery();
  const before = [older, newer].map((address) => stage.node(address).map!);
  changeMap(stage, "default");
  [older, newer].forEach((address, at) => {
    checkReceives(stage, address);
    assert.equal(stage.node(address).map!.keyspaces[1], before[at].keyspaces[1]);
  });
  assert.deepEqual(kindsTo(older, "coordinator"), ["whole"]);
  assert.deepEqual(kindsTo(newer, "coordinator"), ["change"]);

  stage.hold(stage.coordinator, older);
  changeMap(stage);
  checkReceives(stage, older);
  assert.deepEqual(kindsTo(older, "peers"), ["whole"]);
});

scenario("a node that the coordinator cannot reach gets changes from its peers", FEW, (stage) => {
  const kindsTo = watchMaps(stage);
  const { primary } = stage;
  stage.underLoad(() => {
    const release = stage.hold(stage.coordinator, primary);
    for (const count of [1, 3, 1]) {
      for (let made = 0; made < count; made++) changeMap(stage);
      checkReceives(stage, primary);
    }
    assert.deepEqual(kindsTo(primary, "peers"), ["change"]);
    // The changes that were held back are now out of date, and the next builds on them.
    release();
    changeMap(stage, "default");
    checkReceives(stage, primary, 90);
  });
  assert.deepEqual(kindsTo(primary, "coordinator"), ["change"]);
});

scenario("a node that has missed more maps than its peers keep gets a whole one", FEW, (stage) => {
  const kindsTo = watchMaps(stage);
  const { primary } = stage;
  stage.hold(stage.coordinator, primary);
  stage.pause(primary);
  for (let made = 0; made < 20; made++) changeMap(stage);
  stage.run(20);
  stage.resume(primary);
  checkReceives(stage, primary);
  assert.deepEqual(kindsTo(primary, "peers"), ["whole"]);
});

for (const sender of ["coordinator", "peers"] as const) {
  scenario(
    `a change from the ${sender} never applies to another map of its epoch`,
    FEW,
    (stage) => {
      const { primary } = stage;
      const release = stage.hold(stage.coordinator, primary);
      changeMap(stage, "default");
      // As from a coordinator whose store was then put back from an old copy.
      const twin = structuredClone(stage.map);
      twin.keyspaces[1].groups[3].departed.push({ node: 99, row: 0 });
      const process = stage.nodes.get(primary)!;
      process.after(0, () => process.machine.offerMap(twin));
      stage.run(50);
      assert.deepEqual(process.machine.map, twin);
      if (sender === "coordinator") release();
      changeMap(stage, "default");
      checkReceives(stage, primary);
    },
  );
}

scenario("a malformed change closes its link, and the map then comes whole", FEW, (stage) => {
  let spoilt: [string, string] | null = null;
  const kindsTo = watchMaps(stage, (bytes) => {
    const at = spoilt === null ? -1 : Buffer.from(bytes).indexOf(spoilt[0]);
    if (at < 0) return bytes;
    const copy = Buffer.from(bytes);
    copy.write(spoilt![1], at);
    return new Uint8Array(copy);
  });
  stage.fill(20);
  const faults: [string, string, RegExp][] = [
    ['"groups":[8]', '"groups":[9]', /keeps groups that its base does not have/],
    ['"nodes":null', '"nodes":[  ]', /does not list each member/],
    ['"base":', '"case":', /base in a frame's JSON is missing/],
  ];
  for (const [text, replacement, cause] of faults) {
    spoilt = [text, replacement];
    changeMap(stage);
    for (const address of stage.addresses) checkReceives(stage, address);
    assert(stage.hasLogged(cause), String(cause));
    spoilt = null;
    stage.run(200);
  }
  assert.deepEqual(kindsTo(stage.primary, "coordinator"), ["change", "whole"]);
  stage.checkRecovery();
});

scenario("the maps of a repair wait for the slowest node, and no longer", MANY, (stage) => {
  const [victim, late] = stage.addresses;
  const isAdding = () =>
    stage.keyspace().groups.some(({ backups }) => backups.some(({ ready }) => !ready));
  const { id } = stage.node(victim);
  stage.kill(victim);
  stage.runUntil(() => stage.map.nodes.some((node) => node.id === id && node.state === "down"));
  stage.runUntil(isAdding, "the repair begins", 700);
  const release = stage.hold(late, stage.coordinator);
  const { epoch } = stage.map;
  stage.run(300);
  assert.equal(stage.map.epoch, epoch, "a map was made before every node had the last");
  release();
  stage.runUntil(() => stage.map.epoch > epoch, "the repair goes on", 80);
});

scenario("a node with many groups still reports its keys within a second", MANY, (stage) => {
  stage.fill(10);
  stage.run(1000);
  const { keyspaces } = stage.admin({ command: "status" });
  assert.equal(keyspaces.find(({ name }) => name === "test")!.keys, 9);
});
