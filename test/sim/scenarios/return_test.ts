/** Nodes that come back: after a suspicion with their memory, or after a restart without it. */
import assert from "node:assert/strict";
import { Status } from "../../../protocol/operation.ts";
import { CHUNK_BYTES } from "../../../src/storage/mod.ts";
import { scenario, type Stage } from "./stage.ts";
import { tap } from "./tap.ts";

/** Every chunk of the group's primaries, by column, arena and offset. */
function snapshot(stage: Stage): Map<string, string> {
  const chunks = new Map<string, string>();
  const bytes = new Uint8Array(CHUNK_BYTES);
  stage.group.primaries.forEach(({ node }, column) => {
    const { store } = stage.processOf(node)!.machine.held(stage.keyspace().id, 0)!
      .replicas[column]!;
    store.arenas.forEach((view, arena) => {
      for (let chunk = 0; chunk < view.chunkCount; chunk++) {
        view.read(chunk, 1, bytes, 0);
        chunks.set(`${column} ${arena}:${chunk}`, String.fromCharCode.apply(null, bytes));
      }
    });
  });
  return chunks;
}

for (const [role, at] of [["primary", 0], ["backup", -1]] as const) {
  scenario(`a returning ${role} takes only the chunks that changed`, { spares: 0 }, (stage) => {
    stage.fill(800, 4000);
    stage.run(500);
    const absent = stage.members.at(at)!;
    const before = snapshot(stage);
    let receivedBytes = 0;
    tap(stage.network, (bytes, _from, to) => {
      if (to === absent) receivedBytes += bytes.length;
      return bytes;
    });
    const reconnect = stage.isolate(absent);
    stage.run(3500);
    stage.fill(40, 4000, { via: stage.primary });
    const changed = [...snapshot(stage)].filter(([name, bytes]) => before.get(name) !== bytes);
    const offsets = new Set(changed.map(([name]) => name.split(" ")[1])).size;
    reconnect();
    stage.waitHealthy();
    const ratio = receivedBytes / (offsets * CHUNK_BYTES);
    assert.ok(changed.length < before.size / 5, "most chunks are unchanged");
    assert.ok(ratio > 0.5 && ratio <= stage.keyspace().data + 1, `${ratio} times the changes`);
    stage.checkRecovery();
  });
}

scenario("a returning primary undoes the writes that it alone made", { spares: 0 }, (stage) => {
  stage.fill(100);
  const { primary, backups: [via] } = stage;
  const keys = [...stage.written.keys()].filter((key) => stage.primaryOf(key) === primary);
  const reconnect = stage.isolate(primary);
  const puts = keys.map((key) => stage.startPut(key, stage.noise(1500), { via: primary }));
  for (const put of puts) assert.equal(stage.finish(put).status, Status.Unknown);
  stage.checkWritten({ via });
  reconnect();
  stage.checkRecovery();
});

for (const [role, at] of [["primary", 0], ["backup", -1]] as const) {
  scenario(`a ${role} restarts faster than it can be missed`, { spares: 0 }, (stage) => {
    stage.fill(60);
    stage.underLoad(() => {
      const address = stage.members.at(at)!;
      stage.kill(address, { silently: true });
      stage.restart(address);
      stage.runUntil(() => stage.node(address).id !== 0);
      stage.checkWritten({ via: address });
    });
  });
}

scenario("suspecting every member but one loses nothing once they return", {}, (stage) => {
  stage.fill(60);
  stage.underLoad(() => {
    for (const address of stage.members.slice(0, -1)) {
      stage.pause(address);
      stage.runUntil(() => !stage.isUp(address));
    }
    stage.run(1000);
    stage.heal();
  });
});

scenario("a whole group is suspected at once and loses nothing", {}, (stage) => {
  stage.fill(60);
  stage.underLoad(() => {
    const { members, spare, coordinator } = stage;
    stage.cut(members, [spare, coordinator]);
    stage.runUntil(() => !members.some((address) => stage.isUp(address)));
    stage.run(1000);
    stage.heal();
  });
});

scenario("a flapping primary loses nothing", { spares: 0 }, (stage) => {
  stage.fill(60);
  stage.underLoad(() => {
    for (const upMs of [50, 150, 400, 900]) {
      const reconnect = stage.isolate(stage.primary);
      stage.run(1300);
      reconnect();
      stage.run(upMs);
    }
  });
});

scenario("suspected backups that outlast their primary are waited for", {}, (stage) => {
  stage.fill(60);
  const { primary, backups } = stage;
  for (const backup of backups) stage.pause(backup);
  stage.kill(primary);
  stage.run(3000);
  for (const backup of backups) stage.resume(backup);
  stage.checkRecovery();
});
