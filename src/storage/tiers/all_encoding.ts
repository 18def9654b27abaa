/** Records, extents and nodes are coded. Backups hold only the tags that say where a key could lie. */
import type { Tier } from "./tier.ts";

export const allEncoding: Tier = { coded: [true, true, false, true], inlineValueBytesMax: 255 };
