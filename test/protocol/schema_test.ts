import assert from "node:assert/strict";
import { FormatError, Reader } from "../../protocol/bytes.ts";
import { ADMIN_REPLY, WELCOME } from "../../protocol/control.ts";
import { readChecked } from "../../protocol/schema.ts";
import { MAP, REGISTRATION } from "../../src/placement/map_schema.ts";
import { Cluster } from "../sim/cluster.ts";

const cluster = new Cluster({ nodes: 3, seed: 1 });
cluster.waitHealthy();

function read(schema, value) {
  return readChecked(new Reader(new TextEncoder().encode(JSON.stringify(value))), schema);
}

function mapWith(change) {
  const map = JSON.parse(JSON.stringify(cluster.map));
  change(map);
  return map;
}

Deno.test("fields of a later release are kept at every depth", () => {
  const map = mapWith((map) => {
    const [keyspace] = map.keyspaces;
    const [group] = keyspace.groups;
    for (const part of [map, map.nodes[0], keyspace, group, group.primaries[0], group.home]) {
      part.later = { list: [1] };
    }
  });
  assert.deepEqual(read(MAP, map), map);
  const reply = { ok: false, blame: "cluster", outcome: "later", message: "", later: 1 };
  assert.deepEqual(read(ADMIN_REPLY, reply), reply);
});

Deno.test("fields that the first release lacks may be absent", () => {
  const map = mapWith((map) => map.nodes.forEach((node) => delete node.release));
  assert.deepEqual(read(MAP, map), map);
  const welcome = { clusterId: null, epoch: 0, yielded: null };
  assert.deepEqual(read(WELCOME, welcome), welcome);
});

Deno.test("a registration may bring a map of another format, but not a bad one of ours", () => {
  const bringing = (map) => ({ identity: cluster.map.nodes[0], id: 0, map, claims: null });
  assert.deepEqual(read(REGISTRATION, bringing({ format: 2 })).map, { format: 2 });
  assert.throws(() => read(REGISTRATION, bringing({ format: 1 })), /map\.clusterId .* is missing/);
});

Deno.test("an error names the field, and does not quote its value", () => {
  const faults = [
    [(map) => delete map.epoch, "epoch in a frame's JSON is missing"],
    [(map) => map.nextId = 2 ** 32, "nextId in a frame's JSON is not valid"],
    [(map) => map.nodes[1].state = "\x1b[2J", "nodes.1.state in a frame's JSON is not valid"],
    [
      (map) => map.keyspaces[0].groups[0].primaries = null,
      "keyspaces.0.groups.0.primaries in a frame's JSON is not valid",
    ],
    [
      (map) => map.keyspaces[0].data = 2,
      "keyspaces.0 in a frame's JSON has groups that do not fit its code",
    ],
    [(map) => map.nodes.pop(), "a frame's JSON does not list each member exactly once"],
  ];
  for (const [change, message] of faults) {
    assert.throws(() => read(MAP, mapWith(change)), { constructor: FormatError, message });
  }
});
