/** The manifests, with this story in the place of the kubelet and the controllers. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";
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
    const servers = pods.map(data.addressOf);
    await using traffic = await Traffic.start(servers, ["default", "coded"], data.LOGIN);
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
    const address = data.addressOf(pods[0]);
    await using db = await connect({ servers: [address], ...data.LOGIN });
    const entries = Array.from({ length: 50 }, (_, at) => [`key${at}`, "value"]);
    const writes = () => db.putMany(entries).then(() => true, () => false);
    const vanish = (container) => (container.unplug(), container.stop("SIGKILL"));
    await until("a write", writes);
    await vanish(pods[0]);
    await until("a write without the pod", writes);
    for (const pod of pods.slice(1)) await awaitProbe(pod);
    await awaitProbe(startPod(0));
    await until("the library to use the pod's new address", async () => {
      const { nodes } = await data.statusOf(pods[1]);
      return await writes() && nodes.find((node) => node.address === address).operations > 0;
    });
    await pods[1].weft(`get key0 --server ${address}`);

    await data.awaitHealthy(pods);
    await vanish(coordinator);
    await until("its loss", async () => (await data.statusOf(pods[0])).coordinator === null);
    await assertReady(pods);
    startCoordinator();
    await data.awaitHealthy(pods);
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
