/** The tiers, by name. */
import type { TierName } from "../../../protocol/admin.ts";
import { allEncoding } from "./all_encoding.ts";
import { hybrid } from "./hybrid.ts";
import { replicate } from "./replicate.ts";
import type { Tier } from "./tier.ts";

export { EXTENT_ARENA, NODE_ARENA, RECORD_ARENA, TAG_ARENA, type Tier } from "./tier.ts";

export const TIER_LAYOUTS: Readonly<Record<TierName, Tier>> = {
  replicate,
  hybrid,
  "all-encoding": allEncoding,
};
