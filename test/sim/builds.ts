/** The releases that a simulated cluster mixes, and which of them each new process runs. */
import assert from "node:assert/strict";
import { releaseOf } from "../../protocol/first_release.ts";
import { type Release, THIS_RELEASE } from "../../protocol/release.ts";
import { Coordinator } from "../../src/coordinator/mod.ts";
import { Node } from "../../src/node/mod.ts";
import { type ClusterMap, levelOf } from "../../src/placement/map.ts";
import type { Random } from "./random.ts";

export interface Build {
  release: Release;
  Node: typeof Node;
  Coordinator: typeof Coordinator;
}

export const CURRENT: Build = { release: THIS_RELEASE, Node, Coordinator };

/** Today's code, which claims to be another release. */
export function posingAs(release: Partial<Release>): Build {
  return { ...CURRENT, release: { ...THIS_RELEASE, ...release } };
}

export const NEXT = posingAs({
  version: "next",
  link: { lowest: THIS_RELEASE.link.highest, highest: THIS_RELEASE.link.highest + 1 },
  level: THIS_RELEASE.level + 1,
});

export interface Mix {
  older: Build;
  newer: Build;
  /** The chance that a process starts on the older. */
  olderShare: number;
}

export const UNMIXED: Mix = { older: CURRENT, newer: CURRENT, olderShare: 0 };

export function drawBuild({ older, newer, olderShare }: Mix, random: Random): Build {
  return olderShare > 0 && random.chance(olderShare) ? older : newer;
}

/** Must hold for every map that is saved. */
export function checkLevel(before: ClusterMap | null, map: ClusterMap): void {
  if (before?.clusterId === map.clusterId) {
    assert(levelOf(map) >= levelOf(before), "the feature level has fallen");
  }
  for (const node of map.nodes) {
    const isAble = node.state === "gone" || releaseOf(node).level >= levelOf(map);
    assert(isAble, `${node.address} is a member at level ${levelOf(map)}, which it lacks`);
  }
}
