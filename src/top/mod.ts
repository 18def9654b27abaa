/** Finds a cluster's hottest and biggest keys, for `weft top`. */
export { type BigKeysReport, hasSearched } from "./big_keys.ts";
export { runSurvey } from "./connections.ts";
export type { HotKeysReport } from "./hot_keys.ts";
export { surveyKeys, type TopReport } from "./top.ts";
