/**
 * Stops a keyspace's keys from expiring, for as long as it is the replica of a Redis: a write that is
 * still on its way may extend any of them. A hold ends by itself, in case its owner is killed.
 */
import type { AdminResult } from "../../../protocol/admin.ts";
import { FeatureLevel } from "../../../protocol/release.ts";
import { publicIdOf } from "../../placement/layouts.ts";
import type { Draft } from "./draft.ts";
import { layoutsNamed } from "./keyspaces.ts";
import { Rejection } from "./rejection.ts";
import type { FeatureUse } from "./upgrades.ts";

const HOLD_MS_MAX = 600_000;

export const EXPIRY_HOLDS: FeatureUse = {
  level: FeatureLevel.Reshaping,
  feature: "import --follow",
};

/** The end stays in the map once it has passed, since a prepared transaction keeps its earlier time. */
export function holdExpiry(draft: Draft, name: string, forMs: number): AdminResult<"hold-expiry"> {
  if (!Number.isInteger(forMs) || forMs < 0 || forMs > HOLD_MS_MAX) {
    throw new Rejection("usage", `expiry can be held for 0 to ${HOLD_MS_MAX} ms`);
  }
  const untilMs = draft.wallMs + forMs;
  const layouts = layoutsNamed(draft.map, name);
  for (const layout of layouts) layout.expiryHeldUntilMs = untilMs;
  return {
    history: `${draft.map.clusterId} ${publicIdOf(layouts[0])} ${layouts[0].lossEpoch ?? 0}`,
  };
}
