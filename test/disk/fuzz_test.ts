/**
 * Spoils the files of a real history, one at a time, and reads the folder as a starting node does.
 * Whatever comes back must be a state that the node once had. It may be less than the whole only if
 * the file is named in the log.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import type { KeyspaceOptions } from "../../protocol/admin.ts";
import { decodeMap, encodeMap } from "../../src/io/map_store/stored_map.ts";
import { Context } from "../../src/link/context.ts";
import { recover } from "../../src/persistence/log/recovery.ts";
import type { RestoredGroup } from "../../src/persistence/log/restored_group.ts";
import { CHUNK_BYTES } from "../../src/storage/mod.ts";
import { Process } from "../sim/process.ts";
import { Random } from "../sim/random.ts";
import { Scenario, SHAPES } from "./scenario.ts";

const TRIALS_PER_FILE = 60;
const ADDRESS = "n1:7253";

type Shards = Pick<RestoredGroup, "replicas" | "parity">;

function positionsOf({ replicas }: Shards): string {
  return replicas.map((replica) => replica?.position).join();
}

/** Covers every chunk that is not blank, and the index through its count of keys. */
function digestOf({ replicas, parity }: Shards): number {
  const chunk = new Uint8Array(CHUNK_BYTES);
  let sum = 0;
  for (const { store } of replicas.filter((replica) => replica !== null)) {
    sum = crc32(`${store.keyCount}`, sum);
    store.arenas.forEach((view, arena) => {
      const isParity = !view.held;
      for (let index = 0; index < view.chunkCount; index++) {
        if (isParity) parity?.read(arena, index, 1, chunk, 0);
        else view.read(index, 1, chunk, 0);
        sum = crc32(chunk, sum);
      }
    });
  }
  return sum;
}

/** Leaves a folder with several segments, and checkpoints both full and incremental. */
function makeHistory(shape: KeyspaceOptions) {
  const scenario = new Scenario(shape, "sync", { tolerate: 1 });
  const { cluster } = scenario;
  const { id, groups } = cluster.keyspace();
  const states = new Map<string, number>();
  const watch = () => {
    for (const index of groups.keys()) {
      const { replicas, backup: { parity } } = cluster.node(ADDRESS).held(id, index)!;
      const held = { replicas, parity };
      const name = `${index}@${positionsOf(held)}`;
      if (!states.has(name)) states.set(name, digestOf(held));
    }
    return false;
  };
  const runUntil = cluster.world.runUntil.bind(cluster.world);
  cluster.world.runUntil = (condition, limitMs) => runUntil(() => watch() || condition(), limitMs);
  scenario.write(500, 150);
  while (scenario.filesOf(ADDRESS, "log-").length < 3) scenario.write(1, 150);
  cluster.kill(ADDRESS);
  return { scenario, states };
}

function spoil(random: Random, bytes: Uint8Array): { how: string; bytes: Uint8Array } {
  // Headers and the last block are where the reader decides most.
  const near = Math.min(bytes.length - 1, random.integer(0, 40));
  const at = random.pick([near, bytes.length - 1 - near, random.integer(0, bytes.length - 1)]);
  const copy = Uint8Array.from(bytes);
  const how = random.pick(["flip", "flip", "cut", "zero", "noise"]);
  if (how === "flip") copy[at] ^= random.integer(1, 255);
  if (how === "zero") copy.fill(0, at, at + 512);
  if (how === "noise") {
    copy.subarray(at, at + 64).forEach((_, i) => copy[at + i] = random.integer(0, 255));
  }
  return {
    how: `${how} at ${at} of ${bytes.length}`,
    bytes: how === "cut" ? copy.slice(0, at) : copy,
  };
}

for (const shape of SHAPES) {
  Deno.test(`a spoilt file of ${shape.tier} is named, and never gives wrong data`, () => {
    const { scenario, states } = makeHistory(shape);
    const { network, world, folders } = scenario.cluster;
    const { options } = scenario.cluster.node(ADDRESS);
    const folder = folders.get(ADDRESS)!;
    const process = new Process(network, "reader:1", () => scenario.cluster.node(ADDRESS));
    const disk = folder.mount(process);
    const intact = new Map(folder.files);
    const read = (what: string) => {
      world.logs.length = 0;
      const found = recover(new Context(process, options), disk).groups
        .filter(({ replicas }) => replicas.some(Boolean));
      const names = found.map((group) => `${group.name.group}@${positionsOf(group)}`);
      found.forEach((group, at) => assert.equal(digestOf(group), states.get(names[at]), what));
      for (const group of found) group.release();
      const left = [...folder.files.keys()];
      folder.files.clear();
      for (const [name, file] of intact) folder.files.set(name, file);
      return { state: names.sort().join(" "), log: world.logs.join("\n"), left };
    };
    const whole = read("intact");
    const lastSegment = scenario.filesOf(ADDRESS, "log-").at(-1);
    assert.equal(scenario.filesOf(ADDRESS, "group-").length >= 2, true);
    assert.doesNotMatch(whole.log, /error/);

    const random = new Random(6);
    let losses = 0;
    for (const [name, file] of intact) {
      const original = { bytes: file.bytes, length: file.length };
      for (let trial = 0; trial < TRIALS_PER_FILE; trial++) {
        const { how, bytes } = spoil(random, original.bytes.subarray(0, original.length));
        const what = `${name}: ${how}`;
        Object.assign(file, { bytes, length: bytes.length });
        const { state, log, left } = read(what);
        // A cut between two blocks of the newest segment leaves no trace.
        if (state === whole.state || (name === lastSegment && how.startsWith("cut"))) continue;
        losses++;
        assert(log.includes(name), `${what} loses data, and the log says: ${log}`);
        assert(left.includes(name) || left.includes(`${name}.damaged`), `${what} is not kept`);
      }
      Object.assign(file, original);
      if (name === lastSegment) continue;
      folder.files.delete(name);
      const { state, log } = read(`${name} is missing`);
      assert(state === whole.state || /error/.test(log), `nothing says that ${name} is missing`);
    }
    assert(losses > TRIALS_PER_FILE, `only ${losses} trials lost anything`);
  });
}

Deno.test("a spoilt map file is refused by name, or reads the same", async () => {
  const { map } = new Scenario(SHAPES[1], "sync").cluster;
  const encoded = await encodeMap(map);
  const random = new Random(6);
  for (let trial = 0; trial < 1000; trial++) {
    const { how, bytes } = spoil(random, encoded);
    await decodeMap(Buffer.from(bytes), "cluster.map").then(
      (found) => assert.deepEqual(found, map, how),
      (error) => assert.match(error.message, /^cluster\.map (is damaged|was written by a newer)/),
    );
  }
});
