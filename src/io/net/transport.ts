/** Makes and takes TCP connections, in TLS if there is a certificate. */
import * as net from "node:net";
import * as tls from "node:tls";
import { splitAddress } from "../../base/address.ts";
import { IS_SUPPORTED } from "./direct.ts";
import { sharedLookup as lookup } from "./lookup.ts";
import { incomingTls, outgoingTls, type TlsFiles } from "./tls.ts";

export type { TlsFiles };

const HANDSHAKE_MS = 10_000;
const BACKLOG = 1024;
/** Finds clients whose machine has gone without a word. */
const KEEP_ALIVE_MS = 60_000;

export function dial(address: string, files: TlsFiles | null, onread: net.OnReadOpts): net.Socket {
  // A map can name anything. Port 0 makes that one more address that cannot be reached.
  const { host, port } = splitAddress(address) ?? { host: "127.0.0.1", port: 0 };
  if (files === null) return net.connect({ host, port, lookup, ...IS_SUPPORTED && { onread } });
  return tls.connect({ host, port, lookup, ...outgoingTls(host, files) });
}

export interface ListenOptions {
  host: string;
  port: number;
  tls: TlsFiles | null;
  /** Counts connections in their handshake too. */
  socketsMax: number;
}

/** Rejects with the system's error. */
export function listen(
  { host, port, tls: files, socketsMax }: ListenOptions,
  accepted: (socket: net.Socket) => void,
): Promise<net.Server> {
  const server = createServer(files, accepted);
  server.maxConnections = socketsMax;
  return new Promise((resolve, reject) => {
    // Later errors are failures to accept one connection, and the server goes on.
    server.on("error", reject).listen({ host, port, backlog: BACKLOG }, () => resolve(server));
  });
}

/** For connections that another process has accepted, and has read nothing from. */
export function takeOver(
  files: TlsFiles | null,
  accepted: (socket: net.Socket) => void,
): (socket: net.Socket) => void {
  const server = createServer(files, accepted);
  return (socket) => {
    socket.allowHalfOpen = true;
    server.emit("connection", socket);
  };
}

function createServer(files: TlsFiles | null, accepted: (socket: net.Socket) => void): net.Server {
  const common = { allowHalfOpen: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS };
  if (files === null) return net.createServer({ ...common, pauseOnConnect: true }, accepted);
  return tls.createServer({
    ...common,
    ...incomingTls(files),
    handshakeTimeout: HANDSHAKE_MS,
  }, accepted).on("tlsClientError", (_error, socket) => socket.destroy());
}
