/**
 * Seeded fuzzing of the cluster link. Real frames of a cluster that is busy with failovers are spoilt
 * in transit, so that the parsers meet them in every state. No process may crash, and nothing be lost.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Writer } from "../../../protocol/bytes.ts";
import { beginFrame, FRAME_BYTES_MAX, FrameSplitter, Link } from "../../../protocol/link.ts";
import { changesEnd } from "../../../src/replication/replica.ts";
import { bytesOf } from "../cluster.ts";
import type { Random } from "../random.ts";
import { Workload } from "../workload.ts";
import { scenario, type Stage } from "./stage.ts";
import { tap } from "./tap.ts";

const FIXED: number[] = [Link.Ack, Link.DeadNeighbor, Link.NeighborList];
/** A fragment may hold any bytes at all. */
const SPARED = [...FIXED, Link.Fragment];
const OPCODES = [0xee, ...Object.values(Link).filter((opcode) => !SPARED.includes(opcode))];
/** Stand-ins of another type than the value's, or a missing field. */
const MISFITS = [undefined, null, "text", -1.5, true, [[]], {}];

/** Gives one value somewhere in the JSON a wrong type. */
function spoilJson(value: unknown, random: Random): unknown {
  const names = typeof value === "object" && value !== null ? Object.keys(value) : [];
  if (names.length === 0 || random.chance(0.1)) {
    return random.pick(MISFITS.filter((misfit) => typeof misfit !== typeof value));
  }
  const name = random.pick(names);
  return Object.assign(value!, { [name]: spoilJson(value![name as never], random) });
}

function spoil(opcode: number, body: Uint8Array, random: Random): Uint8Array {
  const isJson = body[0] === 0x7b && body.at(-1) === 0x7d && opcode > Link.CoordinatorHello;
  if (isJson && random.chance(0.8)) {
    const value = spoilJson(JSON.parse(new TextDecoder().decode(body)), random);
    return bytesOf(JSON.stringify(value) ?? "");
  }
  // Cut short, these could be well-formed lies, which no parser can catch. They get stray bytes.
  const stray = new Uint8Array(random.integer(1, 7)).fill(0xff);
  if (opcode === Link.Chunks || opcode === Link.Attached) return Buffer.concat([body, stray]);
  if (opcode === Link.ReplicatedPut || opcode === Link.ReplicatedDelete) {
    const split = changesEnd(body, body.length);
    return Buffer.concat([body.subarray(0, split), stray, body.subarray(split)]);
  }
  return body.subarray(0, Math.floor(random.scaled(1, body.length + 1)) - 1);
}

function writeFrame(out: Writer, opcode: number, id: number, body: Uint8Array): void {
  const frame = beginFrame(out, opcode, id);
  out.raw(body);
  out.endLength(frame);
}

/** Spoils rare kinds of frame as often as common ones. Returns the opcodes that it has reached. */
function startSpoiling(stage: Stage, isOn: () => boolean): Set<number> {
  const { random } = stage.world;
  const spoilt = new Set<number>();
  const seen = new Map<number, number>();
  tap(stage.network, (bytes) => {
    if (!isOn()) return bytes;
    const out = new Writer();
    const splitter = new FrameSplitter((opcode, id, { at, end }) => {
      let body = bytes.subarray(at, end);
      if (FIXED.includes(opcode)) return out.raw(bytes, at - 3, end);
      seen.set(opcode, (seen.get(opcode) ?? 0) + 1);
      if (!SPARED.includes(opcode) && random.chance(4 / (12 + seen.get(opcode)!))) {
        spoilt.add(opcode);
        if (random.chance(0.7)) body = spoil(opcode, body, random);
        else writeFrame(out, random.pick(OPCODES), id, stage.noise(random.integer(0, 5)));
      }
      writeFrame(out, opcode, id, body);
    });
    splitter.bodyBytesMax = FRAME_BYTES_MAX;
    splitter.push(bytes);
    return out.take();
  });
  return spoilt;
}

function resetAll(stage: Stage): void {
  for (const end of [...stage.network.ends]) stage.network.reset(end.address, end.other.address);
}

scenario("malformed frames close their link and harm nothing", { groups: 3, seeds: 3 }, (stage) => {
  let isOn = true;
  stage.fill(60);
  const spoilt = startSpoiling(stage, () => isOn);
  resetAll(stage);
  const workload = new Workload(stage);
  workload.start(8);
  stage.run(2000);
  // Broken links use up the tolerance, so the failover must be one that loses no memory.
  stage.pause(stage.primary);
  stage.run(1500);
  stage.heal();
  stage.addNode();
  for (let round = 0; round < 8; round++) {
    stage.run(500);
    const node = stage.nodes.get(stage.world.random.pick(stage.addresses))!;
    node.after(0, () => node.machine.admin({ command: "verify", repair: false }, () => {}));
    if (round % 3 === 0) stage.coordinators.restart(stage.coordinator, { blank: true });
  }
  isOn = false;
  resetAll(stage);
  workload.stop();
  assert.ok(spoilt.size >= 14 && stage.hasLogged(/bad input/), `${spoilt.size} kinds spoilt`);
  stage.checkRecovery();
  workload.sweep(true);
  workload.check();
});
