/** `docker compose up`, `down` and `up`. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import { Wire } from "../support/peers.ts";
import { story } from "../support/story.ts";
import { awaitHealthy, checkStored, stopTogether, store } from "./data.ts";
import { Engine, SECRETS } from "./engine.ts";
import { composeFile, composeRecipe } from "./recipes.ts";

Deno.test("the Compose file", async (t) => {
  await using engine = new Engine();
  const step = story(t, () => engine.log);
  const { services } = composeFile();
  let coordinator, nodes;
  const up = () => {
    nodes = services.coordinator.depends_on.map((name) => engine.run(composeRecipe(name)));
    coordinator = engine.run(composeRecipe("coordinator"));
    return awaitHealthy(nodes);
  };

  await step("brings up five nodes that pass their health checks and want a secret", async () => {
    const status = await up();
    const halves = nodes.map(({ recipe }) => recipe.memoryBytes / 2);
    assert.deepEqual(status.nodes.map(({ maxMemoryBytes }) => maxMemoryBytes), halves);
    assert.deepEqual([nodes.length, status.warnings], [5, []]);
    for (const container of [coordinator, nodes[4]]) {
      const [form, ...command] = services[container.recipe.name].healthcheck.test;
      assert.equal(form, "CMD");
      await until("a health check", async () => (await container.exec(...command)).code === 0);
    }
    const published = services[nodes[0].recipe.name].ports[0].split(":").at(-1);
    using redis = await Wire.open(Number(published), nodes[0].ip);
    assert.match(await redis.call("SET", "greeting", "hello"), /^-NOAUTH/);
    await redis.pipeline([["AUTH", SECRETS.admin], ["SET", "greeting", "hello"]]);
    assert.equal(await nodes[1].weft("get greeting"), "hello");
  });

  await step("goes down, and comes up with its data although a volume is lost", async () => {
    await store(nodes);
    await stopTogether([coordinator]);
    await stopTogether(nodes);
    engine.removeVolume(nodes[0].recipe);
    await up();
    await checkStored(nodes);
    await nodes[0].weft("put greeting again");
  });
});
