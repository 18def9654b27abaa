/** The HTTP port. It only reads, and only its health checks answer without a secret. */
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { ClusterStatus } from "../../protocol/admin.ts";
import { THIS_RELEASE } from "../../protocol/release.ts";
import { LATENCY_BOUNDS_US } from "../base/latency.ts";
import { incomingTls, type TlsFiles } from "../io/net/tls.ts";
import { ASSETS } from "./assets.ts";
import { EXPOSITION_TYPE } from "./exposition.ts";
import { layoutOf } from "./layout.ts";
import { OWN_METRICS, type OwnMetrics, renderMetrics } from "./metrics.ts";
import { NodeReadiness } from "./node_readiness.ts";
import type { Observed } from "./observed.ts";
import type { PageSnapshot } from "./page/snapshot.ts";
import { whyNotReady } from "./readiness.ts";
import { StatusSource } from "./status_source.ts";

const CONNECTIONS_MAX = 256;
/** For a connection on which nothing moves. Longer than a status may take. */
const IDLE_MS = 10_000;

const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; " +
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; " +
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

interface HttpReply {
  code: number;
  type: string;
  body: string;
  headers?: Record<string, string>;
}

export interface HttpOptions {
  host: string;
  port: number;
  source: Observed;
  /** Makes it HTTPS. */
  tls?: TlsFiles | null;
}

/** Rejects with the error from `listen`. */
export async function serveHttp(options: HttpOptions): Promise<{ close(): void }> {
  const { host, port, source, tls } = options;
  const statuses = new StatusSource(source);
  const readiness = new NodeReadiness(source, statuses);
  const listener: RequestListener = async (request, response) => {
    const { code, type, body, headers } = await answer(request, source, statuses, readiness)
      .catch((error) => plain(500, String(error)));
    response.writeHead(code, {
      ...HEADERS,
      ...headers,
      "content-type": type,
      "content-length": Buffer.byteLength(body),
    }).end(body);
  };
  const timeouts = { headersTimeout: IDLE_MS, requestTimeout: IDLE_MS };
  const server = !tls ? createServer(timeouts, listener) : createSecureServer({
    ...incomingTls(tls),
    ...timeouts,
    handshakeTimeout: IDLE_MS,
  }, listener);
  server.maxConnections = CONNECTIONS_MAX;
  server.setTimeout(IDLE_MS);
  await once(server.listen(port, host), "listening");
  // A failed accept, for want of descriptors say, must not end the node.
  server.on("error", () => {});
  return { close: () => server.close().closeAllConnections() };
}

async function answer(
  request: IncomingMessage,
  source: Observed,
  statuses: StatusSource,
  readiness: NodeReadiness,
): Promise<HttpReply> {
  if (request.method !== "GET" && request.method !== "HEAD") {
    return plain(405, "this port only reads; use GET", { allow: "GET, HEAD" });
  }
  const [path] = (request.url ?? "").split("?");
  if (path === "/livez") return plain(200, "alive");
  if (path === "/readyz") return verdict(whyNotReady(source, await statuses.get()));
  if (path === "/readyz/node") return verdict(await readiness.whyNot());
  if (!source.mayRead(secretOf(request))) {
    return plain(401, "give a secret as a Bearer token, or as the password with any user name", {
      "www-authenticate": 'Basic realm="Weft", charset="UTF-8"',
    });
  }
  if (path === "/metrics") return metrics(source, statuses);
  if (path === "/status.json") return snapshot(source, await statuses.get());
  const asset = ASSETS.get(path);
  if (asset !== undefined) return { code: 200, ...asset };
  return plain(404, "not found; try /, /metrics, /livez, /readyz or /readyz/node");
}

async function metrics(source: Observed, statuses: StatusSource): Promise<HttpReply> {
  const siblings = source.server?.siblings;
  const [status, others] = await Promise.all([
    statuses.get(),
    siblings ? new Promise<OwnMetrics[]>((done) => siblings.ask(OWN_METRICS, null, done)) : null,
  ]);
  return { code: 200, type: EXPOSITION_TYPE, body: renderMetrics(source, status, others) };
}

/** All that the page shows. Rates are taken over `atMs`, which never steps. */
function snapshot(source: Observed, status: ClusterStatus | null): HttpReply {
  if (status === null) return plain(503, "the cluster's status is not known here at present");
  const map = source.map();
  const page: PageSnapshot = {
    status,
    layout: map === null ? { ring: [], keyspaces: [] } : layoutOf(map, status),
    latencyBoundsUs: LATENCY_BOUNDS_US,
    atMs: performance.now(),
    version: THIS_RELEASE.version,
  };
  return { code: 200, type: "application/json", body: JSON.stringify(page) };
}

function verdict(reason: string | null): HttpReply {
  return reason === null ? plain(200, "ready") : plain(503, `not ready: ${reason}`);
}

function plain(code: number, line: string, headers?: Record<string, string>): HttpReply {
  return { code, type: "text/plain; charset=utf-8", body: `${line}\n`, headers };
}

function secretOf({ headers }: IncomingMessage): Uint8Array | null {
  const match = /^(bearer|basic) +(.+)$/i.exec(headers.authorization ?? "");
  if (match === null) return null;
  // A header reaches us with one character for each byte.
  if (match[1].toLowerCase() === "bearer") return Buffer.from(match[2], "latin1");
  const pair = Buffer.from(match[2], "base64");
  return pair.includes(":") ? pair.subarray(pair.indexOf(":") + 1) : null;
}
