/** Records are mirrored, so backups index the keys. Every value lies in a coded extent. */
import type { Tier } from "./tier.ts";

export const hybrid: Tier = { coded: [false, true], inlineValueBytesMax: 0 };
