/** What `--http-port` serves: metrics, health checks and the status page. */
export { serveHttp } from "./server.ts";
