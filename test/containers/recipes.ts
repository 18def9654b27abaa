/** Reads the Dockerfile, the Compose file and the manifests, so that the tests run what they say. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { parse, parseAllDocuments } from "yaml";
import { bytesOf } from "../../src/cli/base/units.ts";

export const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

/** One container, whichever recipe it is from. */
export interface Recipe {
  /** The name that the others reach it by. */
  name: string;
  args?: string[];
  variables?: Record<string, string>;
  /** Where its own volume is mounted. */
  volume?: string;
  /** From a path to the secret that is there: `admin` or `cluster`. */
  secrets?: Record<string, string>;
  memoryBytes?: number;
}

/** Each stage's instructions, as a keyword and the rest. */
export function stages(): string[][][] {
  return read("Dockerfile").replace(/^#.*\n/gm, "").replace(/\\\n/g, " ").split(/^(?=FROM )/m)
    .map((stage) => [...stage.matchAll(/^([A-Z]+) (.*)/gm)].map((match) => match.slice(1)));
}

export function image() {
  const all = (keyword) => stages().at(-1).filter(([one]) => one === keyword).map(([, to]) => to);
  const run = all("RUN").join("\n");
  const [, mode, uid, gid, path] = /install -d -m (\d+) -o (\d+) -g (\d+) (\S+)/.exec(run);
  assert.deepEqual(all("ENV"), [], "the tests would have to set these");
  return {
    packages: /apt-get install([^&]*)/.exec(run)[1].split(" ").filter((word) => /^\w/.test(word)),
    folder: { path, mode: parseInt(mode, 8), uid: Number(uid), gid: Number(gid) },
    binary: /dist\/weft (\S+)/.exec(all("COPY")[0])[1],
    user: all("USER")[0],
    entrypoint: JSON.parse(all("ENTRYPOINT")[0]),
    command: JSON.parse(all("CMD")[0]),
  };
}

export function composeFile() {
  return parse(read("deploy/compose/compose.yaml"), { merge: true });
}

export function composeRecipe(name: string): Recipe {
  const { services: { [name]: service }, secrets } = composeFile();
  const [volume, path] = service.volumes[0].split(":");
  assert.equal(volume, name);
  return {
    name,
    args: service.command,
    variables: service.environment,
    volume: path,
    secrets: Object.fromEntries(
      service.secrets.map((one) => [`/run/secrets/${one}`, basename(secrets[one].file)]),
    ),
    memoryBytes: bytesOf(service.mem_limit),
  };
}

export function manifests(kind: string) {
  return parse(read("deploy/kubernetes/kustomization.yaml")).resources
    .flatMap((file) => parseAllDocuments(read(`deploy/kubernetes/${file}`)))
    .map((document) => document.toJS()).filter((one) => one.kind === kind);
}

export function manifest(kind: string, name: string) {
  return manifests(kind).find(({ metadata }) => metadata.name === name).spec;
}

const NAMESPACE = "shop";

/** The variables that the kubelet gives every pod for a Service that has a cluster IP. */
export function serviceLinks(name: string, ports: { name: string; port: number }[]) {
  const upper = (text) => text.toUpperCase().replaceAll("-", "_");
  const ip = "10.96.0.7";
  const links = [
    ["SERVICE_HOST", ip],
    ["SERVICE_PORT", ports[0].port],
    ["PORT", `tcp://${ip}:${ports[0].port}`],
    ...ports.flatMap(({ name, port }) => [
      [`SERVICE_PORT_${upper(name)}`, port],
      [`PORT_${port}_TCP`, `tcp://${ip}:${port}`],
      [`PORT_${port}_TCP_PROTO`, "tcp"],
      [`PORT_${port}_TCP_PORT`, port],
      [`PORT_${port}_TCP_ADDR`, ip],
    ]),
  ];
  return Object.fromEntries(links.map(([key, value]) => [`${upper(name)}_${key}`, `${value}`]));
}

/** A StatefulSet's pod on `host`, with its probes. */
export function podRecipe(set: string, ordinal: number, host: string) {
  const { serviceName, template: { spec } } = manifest("StatefulSet", set);
  const [container] = spec.containers;
  const pod = `${set}-${ordinal}`;
  const fields = { "metadata.name": pod, "metadata.namespace": NAMESPACE, "spec.nodeName": host };
  const variables = {};
  for (const { metadata, spec } of manifests("Service")) {
    if (spec.clusterIP !== "None") {
      Object.assign(variables, serviceLinks(metadata.name, spec.ports));
    }
  }
  for (const { name, value, valueFrom } of container.env) {
    variables[name] = value?.replace(/\$\((\w+)\)/g, (all, other) => variables[other] ?? all) ??
      fields[valueFrom.fieldRef.fieldPath];
  }
  const pathOf = (volume) => container.volumeMounts.find(({ name }) => name === volume).mountPath;
  const secrets = pathOf(spec.volumes.find(({ secret }) => secret).name);
  const probeOf = ({ httpGet: { path, port } }) =>
    `:${container.ports.find(({ name }) => name === port).containerPort}${path}`;
  const isHeadless = manifest("Service", serviceName).clusterIP === "None";
  return {
    name: isHeadless ? `${pod}.${serviceName}.${NAMESPACE}.svc.cluster.local` : serviceName,
    args: container.args,
    variables,
    volume: pathOf(manifest("StatefulSet", set).volumeClaimTemplates[0].metadata.name),
    secrets: { [`${secrets}/admin`]: "admin", [`${secrets}/cluster`]: "cluster" },
    memoryBytes: bytesOf(`${container.resources.limits.memory}B`),
    readiness: probeOf(container.readinessProbe),
    liveness: probeOf(container.livenessProbe),
  };
}
