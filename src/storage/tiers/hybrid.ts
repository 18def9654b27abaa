/** Records are mirrored, so backups index the keys. Every value lies in a coded extent or in coded nodes. */
import type { Tier } from "./tier.ts";

export const hybrid: Tier = { coded: [false, true, false, true], inlineValueBytesMax: 0 };
