/** Dials and writes a connection, past Node's streams where that can be done. */
import { createConnection, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { viewedRange } from "../../protocol/bytes.ts";
import type { Writer } from "../../protocol/bytes.ts";
import { splitAddress } from "../base/address.ts";
import { canGoDirect, IS_SUPPORTED, readInto, writeDirect } from "../io/net/direct.ts";
import { sharedLookup } from "../io/net/lookup.ts";
import { outgoingTls } from "../io/net/tls.ts";
import type { Credentials } from "./credentials.ts";

/** A larger buffer goes to the stream, which takes it over, so that no connection keeps one. */
const DIRECT_BYTES_MAX = 256 * 1024;

/**
 * The bytes given to `received` never change. With TLS, send nothing before `secureConnect`: until
 * then the server has proved nothing.
 */
export function dial(
  address: string,
  { tls }: Credentials,
  received: (bytes: Uint8Array) => void,
): Socket {
  const target = { ...splitAddress(address)!, lookup: sharedLookup };
  const onread = IS_SUPPORTED
    ? readInto((bytes, start, end) => (received(viewedRange(bytes, start, end)), false))
    : undefined;
  const socket: Socket = tls
    ? connectTls({ ...target, ...outgoingTls(tls.servername || target.host, tls) })
    : createConnection({ ...target, onread });
  return socket.setNoDelay(true).on("data", received);
}

/** Empties `out`. */
export function send(socket: Socket, out: Writer): void {
  const { bytes, length } = out;
  const isDirect = bytes.length <= DIRECT_BYTES_MAX && canGoDirect(socket);
  const sent = isDirect ? writeDirect(socket, bytes, length) : 0;
  if (sent === length) out.length = 0;
  else socket.write(sent === 0 ? out.take() : out.take().subarray(sent));
}
