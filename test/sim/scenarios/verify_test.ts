/** `weft verify` against a byte that has flipped in memory. */
import assert from "node:assert/strict";
import { CHUNK_BYTES } from "../../../src/storage/mod.ts";
import { scenario, type Stage } from "./stage.ts";

/** Flips a bit in the middle of the node's longest arena, or of its parity. */
function flip(stage: Stage, address: string): { arena: number; chunk: number } {
  const { backup: { parity }, replicas } = stage.node(address).held(stage.keyspace().id, 0)!;
  const { store } = replicas.find((replica) => replica !== null)!;
  const counts = store.arenas.map(({ chunkCount }) => chunkCount);
  const arena = counts.indexOf(Math.max(...counts));
  const chunk = counts[arena] >> 1;
  const bytes = new Uint8Array(CHUNK_BYTES);
  if (parity === null) store.arenas[arena].read(chunk, 1, bytes, 0);
  else parity.read(arena, chunk, 1, bytes, 0);
  bytes[2000] ^= 4;
  (parity ?? store).mend(arena, chunk, bytes, 0);
  return { arena, chunk };
}

for (const [role, at] of [["primary", 0], ["backup", -2], ["backup", -1]] as const) {
  scenario(`verify finds and mends a flipped byte on ${role} ${at}`, {}, (stage) => {
    stage.fill(100, 3000);
    const address = stage.members.at(at)!;
    const expected = { keyspace: "test", group: 0, address, role, ...flip(stage, address) };
    const verify = (repair: boolean) => stage.admin({ command: "verify", repair }).mismatches;
    assert.deepEqual(verify(false), [{ ...expected, repaired: false }]);
    assert.deepEqual(verify(true), [{ ...expected, repaired: true }]);
    assert.deepEqual(verify(false), []);
    stage.checkRecovery();
  });
}

scenario("verify raises no false alarm under load", {}, (stage) => {
  stage.fill(100);
  stage.underLoad(() => {
    stage.network.latencyMs = 8;
    for (let round = 0; round < 10; round++) {
      const { chunks, ...rest } = stage.admin({ command: "verify", name: "test", repair: true });
      assert.ok(chunks > 0);
      assert.deepEqual(rest, { mismatchCount: 0, mismatches: [], skippedGroups: 0 });
    }
  });
});

scenario("verify ends, and counts the group as skipped, when a member dies", {}, (stage) => {
  stage.fill(30);
  stage.kill(stage.primary, { silently: true });
  assert.equal(stage.admin({ command: "verify", name: "test", repair: false }).skippedGroups, 1);
});
