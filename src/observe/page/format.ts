/** How only the page shows numbers. */

export const UNKNOWN = "–";

export const formatCompact = new Intl.NumberFormat("en", { notation: "compact" }).format;
