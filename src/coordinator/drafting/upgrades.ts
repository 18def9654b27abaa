/**
 * Keeps every member able to read what the others make. The feature level rises only once all of
 * them support it, and a node that does not is kept out from then on.
 */
import * as v from "valibot";
import type { KeyspaceOptions } from "../../../protocol/admin.ts";
import { releaseOf } from "../../../protocol/first_release.ts";
import { NOTIFICATIONS } from "../../../protocol/keyspace_events.ts";
import {
  type CoordinatorRelease,
  describeVersions,
  FeatureLevel,
  levelFault,
  sharedVersion,
} from "../../../protocol/release.ts";
import { WHOLE } from "../../../protocol/schema.ts";
import {
  type ClusterMap,
  levelOf,
  type NodeEntry,
  type NodeIdentity,
  sharesFolder,
} from "../../placement/map.ts";
import type { Draft } from "./draft.ts";
import { Rejection } from "./rejection.ts";

export interface FeatureUse {
  level: number;
  feature: string;
}

export const MACHINES: FeatureUse = {
  level: FeatureLevel.Machines,
  feature: "--machine and --cores",
};

/** The latest feature beyond level 1 that a new keyspace would use, if any. */
export function featureOf(options: KeyspaceOptions | null): FeatureUse | null {
  const { tier, backups, persist, notify } = options ?? {};
  if (notify) return NOTIFICATIONS;
  if (tier !== "replicate" || backups !== "disk") return null;
  if (persist !== "async" && persist !== "sync") return null;
  return { level: FeatureLevel.PersistentDiskBackups, feature: "--backups disk with --persist" };
}

/**
 * Raises the level for a feature's first use. If `use` rejects the request, the level stays as it
 * was, so that a mistyped command does not rule out a rollback.
 */
export function raiseLevel<T>(
  draft: Draft,
  { level, feature }: FeatureUse,
  coordinators: CoordinatorRelease[],
  use: () => T,
): T {
  if (!v.is(WHOLE, level) || typeof feature !== "string") {
    throw new Rejection("usage", "raise-level takes a whole `level` and the name of a `feature`");
  }
  if (level <= levelOf(draft.map)) return use();
  const fault = supportFault(draft.map.nodes, { level, feature }, coordinators);
  if (fault !== null) throw new Rejection("cluster", fault);
  const result = use();
  riseTo(draft, { level, feature });
  return result;
}

/** Every member must support it. */
export function riseTo(draft: Draft, { level, feature }: FeatureUse): void {
  if (level <= levelOf(draft.map)) return;
  draft.map.level = level;
  draft.note(
    "info",
    `the feature level rises to ${level}, for ${feature}; earlier releases can no longer join`,
  );
}

/** A node that is down counts, since it may come back with its memory. So does a standby. */
function supportFault(
  nodes: NodeEntry[],
  { level, feature }: FeatureUse,
  coordinators: CoordinatorRelease[],
): string | null {
  const behind = [
    ...nodes.flatMap((node) => {
      const release = releaseOf(node);
      if (node.state === "gone" || release.level >= level) return [];
      const note = node.state === "down" ? ", down: restart or drain it" : "";
      return `node ${node.address} (Weft ${release.version}${note})`;
    }),
    ...coordinators.flatMap(({ address, release }) => {
      if (release === null) return `coordinator ${address} (it does not answer)`;
      return release.level >= level ? [] : `coordinator ${address} (Weft ${release.version})`;
    }),
  ];
  if (behind.length === 0) return null;
  return `feature level ${level} is needed for ${feature}; first upgrade ${behind.join(", ")}`;
}

/** The first node to name its machine raises the level as it joins, so the others must support it. */
export function machineRefusal(
  map: ClusterMap,
  identity: NodeIdentity,
  coordinators: CoordinatorRelease[],
): string | null {
  if (identity.machine === undefined || levelOf(map) >= MACHINES.level) return null;
  const others = map.nodes.filter((node) =>
    node.address !== identity.address && !sharesFolder(node, identity)
  );
  return supportFault(others, MACHINES, coordinators);
}

export function levelRefusal(map: ClusterMap, identity: NodeIdentity): string | null {
  return levelFault("this node", releaseOf(identity), levelOf(map));
}

/** A newcomer that could not link to some member would be taken for a cut in the network. */
export function linkRefusal(map: ClusterMap, identity: NodeIdentity): string | null {
  const { link } = releaseOf(identity);
  const stranger = map.nodes.find((node) =>
    node.state === "up" && node.address !== identity.address && !sharesFolder(node, identity) &&
    sharedVersion(link, releaseOf(node).link) === null
  );
  if (stranger === undefined) return null;
  const theirs = releaseOf(stranger);
  return `this node speaks link version ${describeVersions(link)}, and node ${stranger.address} ` +
    `(Weft ${theirs.version}) speaks ${describeVersions(theirs.link)}; ` +
    "upgrade the whole cluster one release at a time";
}
