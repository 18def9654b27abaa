/** One node beside one node of an earlier build, both under the load of `plain_client.ts`. */
import { join } from "node:path";
import { buildOf } from "../builds.ts";
import { atLeast, type Benchmark } from "../figure.ts";
import { startRespNode } from "../generators.ts";
import { describeLoad, PlainClient } from "../plain_client.ts";
import { race, ratioByCpu } from "../rounds.ts";

/** The last commit without locks, scripts, waiters and notifications on a request's path. */
const BEFORE = "e55e1bb";
const VALUE_BYTES = 32;
const CASES = [{ pipeline: 16, requests: 4e5 }, { pipeline: 1, requests: 4e4 }];

export const measure: Benchmark = async ({ quick, before = BEFORE }) => {
  const { commit, folder } = await buildOf(before);
  await using current = await startRespNode();
  await using earlier = await startRespNode([join(folder, "weft")]);
  const targets = [
    { name: "Weft", port: current.port, servers: [current] },
    { name: `At ${commit}`, port: earlier.port, servers: [earlier] },
  ];
  const client = new PlainClient(quick);
  for (const target of targets) await client.fill(target, VALUE_BYTES);
  const figures = [];
  for (const sizes of CASES) {
    for (const command of ["SET", "GET"] as const) {
      const load = { ...sizes, command, valueBytes: VALUE_BYTES };
      const contenders = targets.map((target) => client.contender(target, load));
      const [ours, theirs] = await race(quick ? 1 : 7, contenders);
      figures.push(atLeast(1, describeLoad(load), ...ratioByCpu(ours, theirs)));
    }
  }
  return figures;
};
