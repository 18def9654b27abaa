/** What a primary does for a command that it knows only by its row. */
import assert from "node:assert/strict";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { itemsOf, setCall } from "../rows.ts";
import { REPLICATE, scenario, type Stage } from "./stage.ts";

function startCall(stage: Stage, via: string, ...words: string[]) {
  return stage.start(Kind.Call, words[1], (request) => setCall(request, ...words), { via });
}

scenario("a new command takes effect once across a failover", {}, (stage) => {
  const { primary, spare: via } = stage;
  stage.hold(primary, via);
  const bump = startCall(stage, via, "bump", "k", "5");
  stage.run(100);
  stage.kill(primary);
  assert.deepEqual(itemsOf(stage.finish(bump)), [5]);
  assert.equal(stage.get("k"), "5");
});

scenario("a new command recalls cached copies", { tiers: REPLICATE }, (stage) => {
  const via = stage.primary;
  let recalls = 0;
  const holder = stage.node(via).openCacheHolder(() => recalls++);
  holder.renew();
  const lend = (request, op) => [request.flags, op.holder] = [Flag.Cache, holder];
  stage.finish(stage.start(Kind.Get, "k", lend, { via }));
  stage.finish(startCall(stage, via, "peek", "k"));
  assert.equal(recalls, 0);
  const bump = startCall(stage, via, "bump", "k", "5");
  stage.run(100);
  assert.deepEqual([recalls, bump.done], [1, false]);
  holder.acknowledge(1);
  assert.deepEqual(itemsOf(stage.finish(bump)), [5]);
});

scenario("a new command that grows is refused at the limit", { tiers: REPLICATE }, (stage) => {
  const via = stage.primary;
  stage.put("k", "1");
  stage.node(via).options.identity.maxMemoryBytes = stage.node(via).memoryBytes;
  stage.run(100);
  assert.equal(stage.finish(startCall(stage, via, "bump", "k", "5")).status, Status.OutOfMemory);
  assert.deepEqual(itemsOf(stage.finish(startCall(stage, via, "peek", "k"))), ["1"]);
});
