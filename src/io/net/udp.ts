/** The UDP side of a node's port. */
import { createSocket, type Socket } from "node:dgram";
import { isIPv6 } from "node:net";
import { ViewedBytes } from "../../../protocol/bytes.ts";
import { isLoopback, joinAddress } from "../../base/address.ts";
import type { DatagramServer } from "../../frontend/x253/mod.ts";
import type { Clients } from "./clients.ts";

/** Answers are dropped while this much waits to be sent. */
const UNSENT_BYTES_MAX = 4 * 1024 * 1024;

/** Rejects with the system's error. */
export function listenForDatagrams(
  { host, port }: { host: string; port: number },
  server: DatagramServer,
  clients: Clients,
): Promise<Socket> {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
  let unsentBytes = 0;
  socket.on("message", ({ buffer, byteOffset, length }, from) => {
    if (from.port === 0) return;
    server.received(new ViewedBytes(buffer as ArrayBuffer, byteOffset, length), {
      address: joinAddress(from.address, from.port),
      isProven: clients.hasConnectionFrom(from.address) || isLoopback(from.address),
      budget: clients.budget,
      answer(bytes) {
        if (unsentBytes > UNSENT_BYTES_MAX) return;
        unsentBytes += bytes.length;
        socket.send(bytes, from.port, from.address, () => unsentBytes -= bytes.length);
      },
    });
  });
  return new Promise((resolve, reject) => {
    socket.on("error", reject).bind(port, host, () => resolve(socket));
  });
}
