/** What `--http-port` serves: metrics, health checks and the status page. */
export type { Observed } from "./observed.ts";
export { serveHttp } from "./server.ts";
