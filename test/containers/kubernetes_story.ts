/** The manifests, with this story in the place of the kubelet and the controllers. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import { story } from "../support/story.ts";
import { Traffic } from "../support/traffic.ts";
import * as data from "./data.ts";
import { Engine } from "./engine.ts";
import { manifest, podRecipe } from "./recipes.ts";

/** The status code and the text, or the error. */
function probe({ ip, recipe }, which = "readiness"): Promise<string> {
  return fetch(`http://${ip}${recipe[which]}`, { signal: AbortSignal.timeout(10_000) })
    .then(async (response) => `${response.status} ${(await response.text()).trim()}`, String);
}

async function awaitProbe(pod, pattern = /^200/) {
  let last;
  const what = () => `${pod.recipe.name} to say ${pattern}, not ${last}`;
  await until(what, async () => pattern.test(last = await probe(pod)));
}

async function assertReady(pods) {
  assert.deepEqual(await Promise.all(pods.map((pod) => probe(pod))), pods.map(() => "200 ready"));
}

Deno.test("the Kubernetes manifests", async (t) => {
  await using engine = new Engine();
  const step = story(t, () => engine.log);
  const ordinals = [...Array(manifest("StatefulSet", "weft").replicas).keys()];
  const pods = [];
  let coordinator;
  const startPod = (at, options = {}) =>
    pods[at] = engine.run(podRecipe("weft", at, `host-${at}`), options);
  const startCoordinator = () => coordinator = engine.run(podRecipe("weft-coordinator", 0, "host"));
  const startTraffic = () =>
    Traffic.start(pods.map(data.addressOf), ["default", "coded"], data.LOGIN);

  await step("pods start in order, with names that resolve late", async () => {
    await awaitProbe(startPod(0, { isUnlisted: true }), /^503.*has not joined/);
    assert.equal(await probe(pods[0], "liveness"), "200 alive");
    await awaitProbe(startCoordinator());
    await awaitProbe(pods[0]);
    startPod(1);
    await coordinator.logs(/cut off from other nodes/);
    engine.publish(pods[0]);
    await awaitProbe(pods[1]);
    for (const at of ordinals.slice(2)) await awaitProbe(startPod(at));
    const { nodes, warnings } = await data.awaitHealthy(pods);
    assert.deepEqual(
      nodes.map(({ address, machine, maxMemoryBytes }) => [address, machine, maxMemoryBytes]),
      pods.map((pod, at) => [data.addressOf(pod), `host-${at}`, pod.recipe.memoryBytes / 2]),
    );
    assert.deepEqual(warnings, []);
    assert.doesNotMatch(engine.log, /is not a setting/);
    await data.store(pods);
  });

  await step("an update goes on to the next pod only when every backup is restored", async () => {
    await using traffic = await startTraffic();
    for (const at of ordinals.slice(-2).reverse()) {
      const stopping = data.stopTogether([pods[at]]);
      await awaitProbe(pods[at], /^503.*is stopping/);
      await stopping;
      await assertReady(pods.toSpliced(at, 1));
      await awaitProbe(startPod(at));
      for (const { name, tolerates, tolerate } of (await data.statusOf(pods[0])).keyspaces) {
        assert.equal(tolerates, tolerate, name);
      }
      await traffic.flows();
    }
  });

  await step("a pod and then the coordinator vanish, and return on new addresses", async () => {
    await using traffic = await startTraffic();
    const vanish = (container) => (container.unplug(), container.stop("SIGKILL"));
    await vanish(pods[0]);
    await traffic.flows();
    await assertReady(pods.slice(1));
    await awaitProbe(startPod(0));
    await vanish(coordinator);
    await pods[0].logs(/lost the coordinator/);
    await assertReady(pods);
    startCoordinator();
    await data.awaitHealthy(pods);
    await traffic.flows();
    await pods[1].weft(`put greeting hello --server ${data.addressOf(pods[0])}`);
  });

  await step("all are deleted at once, and then start in order with their data", async () => {
    await data.stopTogether([coordinator, ...pods]);
    startCoordinator();
    for (const at of ordinals) await awaitProbe(startPod(at));
    await data.awaitHealthy(pods);
    await data.checkStored(pods);
    await pods[0].weft("put greeting again");
  });
});
