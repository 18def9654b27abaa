import assert from "node:assert/strict";
import { FormatError, Reader } from "../../protocol/bytes.ts";
import { readChecked } from "../../protocol/schema.ts";
import { copyJson, isSameJson } from "../../src/base/json.ts";
import { changeBetween, shareUnchanged } from "../../src/placement/map_change.ts";
import { applyChecked, MAP, MAP_CHANGE } from "../../src/placement/map_schema.ts";
import { Random } from "../sim/random.ts";

function nodeWith(id) {
  const identity = { address: `n${id}:1`, incarnation: `i${id}`, zone: "", pid: id, respPort: 0 };
  return { ...identity, maxMemoryBytes: 1e9, id, state: "up", draining: false };
}

function groupOn(primary, backup, epoch) {
  const seats = { primaries: [primary], backups: [backup] };
  return {
    epoch,
    primaries: [{ node: primary, term: epoch, bornAtMs: 1, seed: 7, decoding: false }],
    backups: [{ node: backup, row: 0, since: epoch, ready: true }],
    heirs: [],
    departed: [],
    target: seats,
    home: seats,
  };
}

function keyspaceWith(id, groupCount) {
  const shape = { tier: "replicate", persist: "off", backups: "memory", data: 1 };
  const settings = { tolerate: 1, minBackups: 0, evict: "none", multiPerKey: false };
  const groups = Array.from({ length: groupCount }, (_, at) => groupOn(1 + at % 2, 3, 1));
  return { id, name: `k${id}`, number: id, ...shape, ...settings, groups };
}

function firstMap(groupCount = 12) {
  const header = {
    format: 1,
    clusterId: "c",
    foundedAtMs: 1,
    epoch: 1,
    coordinators: [],
    nextId: 6,
  };
  const keyspaces = [keyspaceWith(4, groupCount), keyspaceWith(5, 3)];
  return { ...header, nodes: [1, 2, 3].map(nodeWith), keyspaces };
}

function overLink(value, schema) {
  return readChecked(new Reader(new TextEncoder().encode(JSON.stringify(value))), schema);
}

/** As a coordinator does: a copy is changed in place. Some of the fields are of no release. */
function draftFrom(base, random: Random) {
  const map = { ...copyJson(base), epoch: base.epoch + 1 };
  const keyspace = () => random.pick(map.keyspaces);
  const group = () => random.pick(keyspace().groups);
  const toggle = (part) => "later" in part ? delete part.later : part.later = { list: [map.epoch] };
  const edits = [
    () => toggle(random.pick([map, random.pick(map.nodes), keyspace(), group(), group().target])),
    () => Object.assign(group(), groupOn(random.integer(1, 2), 3, map.epoch)),
    () => group().backups.pop(),
    () => group().departed.push({ node: 3, row: random.integer(0, 3) }),
    () => keyspace().evict = random.pick(["none", "lru"]),
    () => keyspace().groups.push(groupOn(1, 2, map.epoch)),
    () => keyspace().groups.splice(random.integer(1, 9)),
    () => map.keyspaces.push(keyspaceWith(map.nextId++, random.integer(1, 20))),
    () => map.keyspaces.length > 1 && map.keyspaces.splice(random.integer(0, 2), 1),
    () => map.keyspaces.reverse(),
    () => map.nodes.push(nodeWith(map.nextId++)),
    () => map.nodes.splice(3),
    () => map.nodes[0].state = random.pick(["up", "down"]),
  ];
  for (let left = random.integer(0, 5); left > 0; left--) random.pick(edits)();
  return map;
}

function checkSharing(before, after): void {
  const check = (a, b) => assert.equal(a === b, JSON.stringify(a) === JSON.stringify(b));
  check(before.nodes, after.nodes);
  for (const keyspace of after.keyspaces) {
    const old = before.keyspaces.find(({ id }) => id === keyspace.id);
    check(old, keyspace);
    keyspace.groups.forEach((group, index) => check(old?.groups[index], group));
  }
}

Deno.test("a change makes the new map from the old, and keeps the objects that are equal", () => {
  for (let seed = 1; seed <= 40; seed++) {
    const random = new Random(seed);
    let published = firstMap();
    let sent = published;
    let received = overLink(sent, MAP);
    for (let step = 0; step < 25; step++) {
      const [before, text] = [published, JSON.stringify(published)];
      const draft = draftFrom(before, random);
      published = shareUnchanged(before, draft);
      assert.equal(JSON.stringify(before), text, "a published map was changed");
      assert.deepEqual(published, draft);
      checkSharing(before, published);
      // A node that is slow to read misses some.
      if (random.chance(0.3)) continue;
      const made = applyChecked(received, overLink(changeBetween(sent, published), MAP_CHANGE));
      assert.deepEqual(made, published, `seed ${seed}`);
      if (sent === before) checkSharing(received, made);
      [sent, received] = [published, made];
    }
  }
});

Deno.test("the size of a change does not depend on the groups that it leaves alone", () => {
  const [small, large] = [16, 4096].map((groupCount) => {
    const base = firstMap(groupCount);
    const draft = { ...copyJson(base), epoch: 2 };
    draft.keyspaces[0].groups[5].backups = [];
    return JSON.stringify(changeBetween(base, shareUnchanged(base, draft))).length;
  });
  assert(large < 600 && large - small <= 2, `${small} and ${large} bytes`);
});

Deno.test("a change that would make a faulty map is refused with the cause", () => {
  const base = firstMap();
  const withGroups = (groups, more = {}) => ({
    keyspaces: [{ ...base.keyspaces[0], groups, ...more }],
  });
  const faults: [object, RegExp][] = [
    [{ base: { epoch: 7 } }, /change to map 7 came after map 1/],
    [{ base: undefined }, /base .* is missing/],
    [{ nodes: undefined }, /nodes .* is missing/],
    [{ keyspaces: [9] }, /has no keyspace 9/],
    [{ keyspaces: [4, 4] }, /keyspace 4 twice/],
    [{ nodes: base.nodes.slice(1) }, /each member/],
    [{ nodes: [...base.nodes, base.nodes[0]] }, /each member/],
    [withGroups([13]), /groups that its base does not have/],
    [withGroups([2 ** 32 - 1]), /groups that its base does not have/],
    [withGroups([1], { id: 9 }), /groups that its base does not have/],
    [withGroups([-1]), /keyspaces.0.groups.0 .* is not valid/],
    [withGroups([11, { ...groupOn(1, 2, 2), heirs: null }]), /groups.1.heirs .* is not valid/],
    [withGroups([11, groupOn(1, 8, 2)]), /each member/],
    [withGroups([]), /do not fit its code/],
    [withGroups([12], { tier: "hybrid", data: 2 }), /do not fit its code/],
  ];
  const sound = changeBetween(base, { ...base, epoch: 2 });
  assert.equal(applyChecked(base, overLink(sound, MAP_CHANGE)).epoch, 2);
  for (const [fault, cause] of faults) {
    assert.throws(
      () => applyChecked(base, overLink({ ...sound, ...fault }, MAP_CHANGE)),
      (error) => error instanceof FormatError && cause.test(error.message),
      JSON.stringify(fault),
    );
  }
});

Deno.test("JSON values are the same exactly when their fields are", () => {
  const values = [null, 0, "", false, [], {}, [null], [0], [0, 0], { 0: 0 }, { a: 0 }, { a: null }];
  for (const a of values) {
    for (const b of values) assert.equal(isSameJson({ x: a }, { x: copyJson(b) }), a === b);
  }
  assert(isSameJson({ a: 1, b: 2, c: undefined }, { d: undefined, b: 2, a: 1 }));
  assert(!isSameJson({ a: undefined }, { b: 1 }));
});
