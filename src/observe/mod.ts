/** What `--http-port` serves: metrics, health checks and the status page. */
export { OWN_METRICS } from "./metrics.ts";
export type { Observed } from "./observed.ts";
export { serveHttp } from "./server.ts";
