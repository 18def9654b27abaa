/** What grows while something is broken must stop growing, and one bad clock must harm nobody else. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { REPLICATE, scenario } from "./stage.ts";

scenario(
  "requests for a paused primary do not pile up on its link",
  { tiers: REPLICATE },
  (stage) => {
    // The newer node dials, and so the older has no reason to give the connection up.
    const via = stage.addresses.reduce((a, b) => stage.node(a).id < stage.node(b).id ? a : b);
    if (stage.primary === via) stage.drain(via);
    const { primary } = stage;
    const value = stage.noise(1 << 20);
    stage.kill(stage.coordinator);
    stage.pause(primary);
    for (let round = 0; round < 6; round++) {
      const puts = Array.from({ length: 8 }, () => stage.startPut("k", value, { via }));
      for (const put of puts) assert.notEqual(stage.finish(put).status, Status.Ok);
    }
    const before = stage.node(primary).stats().operations;
    stage.resume(primary);
    stage.run(5000);
    const delivered = stage.node(primary).stats().operations - before;
    assert.ok(delivered <= 12, `${delivered} MiB were kept for requests long since answered`);
  },
);

scenario("a node whose clock is an hour ahead fails no other's writes", {
  tiers: REPLICATE,
  spares: 2,
}, (stage) => {
  const { primary, spare: skewed } = stage;
  stage.nodes.get(skewed)!.skewMs += 3_600_000;
  stage.kill(primary, { silently: true });
  stage.put("k", "retried", { via: skewed });
  // Long enough for its outcome to be dropped from the table.
  stage.run(35_000);
  stage.waitHealthy();
  const via = stage.addresses.findLast((a) => ![primary, skewed, stage.primary].includes(a));
  stage.put("k", "first attempt", { via });
});
