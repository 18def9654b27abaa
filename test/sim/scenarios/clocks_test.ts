/** `status` names the process whose wall clock is wrong, and only that one. */
import assert from "node:assert/strict";
import { WALL_ORIGIN_MS } from "../process.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

/** Sets every clock right but for those given, and returns the status once that has been seen. */
function statusWith(stage: Stage, skewsMs: Record<string, number>) {
  for (const process of [...stage.live, stage.coordinators.leader]) {
    const rightMs = WALL_ORIGIN_MS + stage.world.nowMs;
    process.skewMs += rightMs + (skewsMs[process.address] ?? 0) - process.wallMs();
  }
  stage.run(2500);
  return stage.admin({ command: "status" });
}

scenario(
  "status names a node whose clock is wrong, until it is set",
  { tiers: REPLICATE },
  (stage) => {
    const [ahead, behind] = stage.addresses;
    const { nodes, warnings, health } = statusWith(stage, { [ahead]: 120_000, [behind]: -5000 });
    const skewOf = (address: string) =>
      nodes.find((node) => node.address === address)!.clockSkewMs!;
    assert.deepEqual(stage.addresses.map((one) => Math.round(skewOf(one) / 1000) + 0), [
      120,
      -5,
      0,
      0,
    ]);
    assert.equal(warnings.length, 2);
    assert.match(warnings.join("\n"), new RegExp(`${ahead} is 120.0 s ahead .* may expire early`));
    assert.match(warnings.join("\n"), new RegExp(`${behind} is 5.0 s behind .* may expire late`));
    assert.equal(health, "healthy");
    assert.deepEqual(statusWith(stage, {}).warnings, []);
  },
);

scenario("a coordinator whose clock is wrong blames no node", { tiers: REPLICATE }, (stage) => {
  const { warnings } = statusWith(stage, { [stage.coordinator]: -60_000 });
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /^the clock of coordinator c1:7400 is 60.0 s behind/);
});

scenario(
  "reports that wait for a paused coordinator are no skew",
  { tiers: REPLICATE },
  (stage) => {
    statusWith(stage, {});
    stage.pause(stage.coordinator);
    stage.run(1700);
    stage.resume(stage.coordinator);
    stage.run(20);
    assert.deepEqual(stage.admin({ command: "status" }).warnings, []);
  },
);
