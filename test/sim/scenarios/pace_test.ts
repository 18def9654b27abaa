/** A node that is busy with requests slows down those that copy from it. */
import assert from "node:assert/strict";
import { FRAME_BYTES_MAX, FrameSplitter, Link } from "../../../protocol/link.ts";
import { FLOOR_BYTES_PER_SECOND } from "../../../src/repair/pace.ts";
import { CURRENT, posingAs } from "../builds.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";
import { tap } from "./tap.ts";

const VALUE_BYTES = 200_000;
const VALUES = 27;
const SETTING = { tiers: REPLICATE, spares: 0 };
const FIRST = posingAs({ version: "first", link: { lowest: 1, highest: 1 } });

/** Replaces the backup. Says how fast the new one copied, and how often it was told to pause. */
function copy(stage: Stage, isBusy: boolean, build = CURRENT) {
  const { primary, backups: [backup], network, world } = stage;
  network.bytesPerMs = 1_000_000;
  network.latencyMs = 0.1;
  const sent = { pauses: 0, bytes: 0, firstMs: Infinity, lastMs: 0 };
  tap(network, (bytes, from) => {
    const splitter = new FrameSplitter((opcode, _id, { at, end }) => {
      if (opcode === Link.Pause) sent.pauses++;
      if (opcode !== Link.Chunks) return;
      sent.bytes += end - at;
      sent.firstMs = Math.min(sent.firstMs, world.nowMs);
      sent.lastMs = world.nowMs;
    });
    splitter.bodyBytesMax = FRAME_BYTES_MAX;
    if (from === primary) splitter.push(bytes);
    return bytes;
  });
  stage.fill(VALUES, VALUE_BYTES);
  let isOver = !isBusy;
  const read = () => {
    if (isOver) return;
    stage.startGet("k", { via: primary });
    world.after(2, read);
  };
  read();
  stage.run(1000);
  stage.restart(backup, build);
  stage.runUntil(() => sent.bytes > 0.9 * VALUES * VALUE_BYTES);
  const bytesPerSecond = sent.bytes * 1000 / (sent.lastMs - sent.firstMs);
  isOver = true;
  stage.checkRecovery();
  return { pauses: sent.pauses, floors: bytesPerSecond / FLOOR_BYTES_PER_SECOND };
}

scenario("an idle source is copied flat out", SETTING, (stage) => {
  const { pauses, floors } = copy(stage, false);
  assert.equal(pauses, 0);
  assert(floors > 20, `it went at ${floors} times the floor`);
});

scenario("a busy source paces the node that copies from it", SETTING, (stage) => {
  const { floors } = copy(stage, true);
  assert(floors > 0.8 && floors < 4, `it went at ${floors} times the floor`);
});

scenario(
  "a node of link version 1 copies from a busy source, and is sent no Pause",
  SETTING,
  (stage) => {
    assert.equal(copy(stage, true, FIRST).pauses, 0);
  },
);
