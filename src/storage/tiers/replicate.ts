/** Everything is mirrored, so a backup can answer reads and lead without decoding. */
import type { Tier } from "./tier.ts";

export const replicate: Tier = { coded: [false, false, false, false], inlineValueBytesMax: 255 };
