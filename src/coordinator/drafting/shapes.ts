/** Checks the shapes that requests ask for, and makes their groups. */
import {
  type KeyspaceOptions,
  type KeyspaceShape,
  PERSIST_MODES,
  TIERS,
} from "../../../protocol/admin.ts";
import { countMachines, failureUnit } from "../../placement/machines.ts";
import { type ClusterMap, type Group, type Keyspace, needsDisk } from "../../placement/map.ts";
import { plan } from "../../placement/policy.ts";
import { eligibleNodes } from "../../placement/seats.ts";
import type { Draft } from "./draft.ts";
import { Rejection, whole } from "./rejection.ts";

export const DEFAULT_PARTITIONS = 256;
export const DEFAULT_DATA = 3;
const PARTITIONS_MAX = 4096;

/** Its partitions are rounded to whole groups. */
export function readShape(options: KeyspaceOptions | null): KeyspaceShape {
  if (!options || !TIERS.includes(options.tier)) {
    throw new Rejection("usage", `--tier must be one of ${TIERS.join(", ")}`);
  }
  const { tier } = options;
  if (tier === "replicate" && (options.data ?? 1) !== 1) {
    throw new Rejection("usage", "--data is for the coded tiers; `replicate` keeps whole copies");
  }
  const data = tier === "replicate" ? 1 : whole("--data", options.data ?? DEFAULT_DATA, 2, 16);
  const asked = whole("--partitions", options.partitions ?? DEFAULT_PARTITIONS, 1, PARTITIONS_MAX);
  const persist = options.persist ?? "off";
  if (!PERSIST_MODES.includes(persist)) {
    throw new Rejection("usage", "--persist must be off, async or sync");
  }
  const backups = options.backups ?? "memory";
  if (backups !== "memory" && backups !== "disk") {
    throw new Rejection("usage", "--backups must be memory or disk");
  }
  if (backups === "disk" && tier !== "replicate") {
    throw new Rejection(
      "usage",
      "--backups disk is for the replicate tier; coded tiers keep parity in memory",
    );
  }
  return { tier, data, partitions: data * Math.max(1, Math.round(asked / data)), persist, backups };
}

export function requireNodes(map: ClusterMap, data: number, tolerate: number): void {
  const have = countMachines(eligibleNodes(map));
  if (have === 0) {
    throw new Rejection("cluster", "no node is up; start one with `weft serve --join`");
  }
  if (data === 1 || have >= data + tolerate) return;
  const units = `${failureUnit(eligibleNodes(map))}s`;
  throw new Rejection(
    "cluster",
    `--data ${data} with --tolerate ${tolerate} needs ${data + tolerate} ${units}, and ${have} ` +
      `${have === 1 ? "is" : "are"} up; add ${units} or lower one of the two`,
  );
}

export function requireDisks(map: ClusterMap, shape: KeyspaceShape): void {
  const diskless = map.nodes.find((node) => node.state !== "gone" && node.diskId === undefined);
  if (!needsDisk(shape) || diskless === undefined) return;
  const flag = shape.persist === "off" ? "--backups disk" : `--persist ${shape.persist}`;
  throw new Rejection(
    "usage",
    `${flag} needs --data-dir on every node, and ${diskless.address} has none`,
  );
}

/** They have their targets, and are vacant. */
export function planGroups(
  { map }: Draft,
  keyspace: Pick<Keyspace, "name" | "tolerate">,
  { backups, data, partitions }: KeyspaceShape,
): Group[] {
  const planned = { ...keyspace, backups, data, groupCount: partitions / data };
  return plan(planned, eligibleNodes(map), null).map((target) => (
    { epoch: map.epoch, primaries: [], backups: [], heirs: [], departed: [], target, home: target }
  ));
}
