/** What the recipes must agree on, with each other and with the product. */
import assert from "node:assert/strict";
import { THIS_RELEASE } from "../../protocol/release.ts";
import { millisecondsOf } from "../../src/cli/base/units.ts";
import { gatherSettings } from "../../src/cli/settings/sources.ts";
import { bundle } from "../../tools/bundle.ts";
import { Scratch } from "../disk/real_cluster.ts";
import * as recipes from "./recipes.ts";

const { composeFile, manifest, manifests, read } = recipes;
const sets = manifests("StatefulSet");
const services = Object.values(composeFile().services);

Deno.test("the build stage has every file that goes into the binary, and no other", async () => {
  const [all, ...exceptions] = read(".dockerignore").match(/^[^#\n].*/gm);
  assert.equal(all, "*");
  using scratch = new Scratch();
  const inputs = await bundle("main.ts", { outfile: scratch.path("weft.mjs"), kind: "command" });
  const roots = inputs.map((path) => path.replace(/^[\w-]+:/, "").split("/")[0]);
  const installed = recipes.stages()[0].find(([keyword]) => keyword === "COPY")[1].split(" ");
  assert.deepEqual(
    new Set([...exceptions.map((line) => line.slice(1)), "node_modules"]),
    new Set([...roots, ...installed.slice(0, -1), "tools"]),
  );
});

Deno.test("the recipes name this release, and the Deno that CI uses", () => {
  const images = [...services, ...sets.map(({ spec }) => spec.template.spec.containers[0])];
  const tag = `weft:${THIS_RELEASE.version}`;
  assert.deepEqual(new Set(images.map(({ image }) => image)), new Set([tag]));
  assert.ok(read("docs/operating/containers.md").includes(`-t ${tag} `));
  const denos = (path) => new Set(read(path).match(/deno@\S+/g));
  assert.deepEqual(denos("Dockerfile"), denos(".ci/run"));
});

Deno.test("no container is killed before its drain-timeout and the rest of a stop", () => {
  const graces = [
    ...services.map((service) => millisecondsOf(service.stop_grace_period)),
    ...sets.map(({ spec }) => 1000 * spec.template.spec.terminationGracePeriodSeconds),
  ];
  const { drainTimeout } = gatherSettings("serve", {}, {});
  assert.ok(graces.every((ms) => ms > drainTimeout + 20_000), `${graces}`);
});

Deno.test("each Service and the budget select the right pods, on ports that they have", () => {
  const selected = (labels) =>
    sets.filter(({ spec }) =>
      Object.entries(labels).every(([key, value]) => spec.template.metadata.labels[key] === value)
    );
  const names = (labels) => selected(labels).map(({ metadata }) => metadata.name).sort();
  for (const { spec: { selector, ports } } of manifests("Service")) {
    const [set, ...others] = selected(selector);
    const open = set.spec.template.spec.containers[0].ports.map((port) => port.containerPort);
    assert.deepEqual([others, ports.filter(({ port }) => !open.includes(port))], [[], []]);
  }
  for (const { metadata: { name }, spec } of sets) {
    const { selector, publishNotReadyAddresses } = manifest("Service", spec.serviceName);
    assert.deepEqual([names(selector), publishNotReadyAddresses], [[name], true]);
    assert.deepEqual(names(spec.selector.matchLabels), [name]);
  }
  assert.deepEqual(names(manifest("Service", "weft").selector), ["weft"]);
  const { selector } = manifest("PodDisruptionBudget", "weft");
  assert.deepEqual(names(selector.matchLabels), ["weft", "weft-coordinator"]);
});
