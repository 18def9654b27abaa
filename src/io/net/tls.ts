/** The TLS options of every connection that Weft makes or takes. */
import { isIP } from "node:net";
import {
  checkServerIdentity,
  type ConnectionOptions,
  createSecureContext,
  type SecureContext,
  type TlsOptions,
} from "node:tls";
import { systemAuthorities } from "./authorities.ts";

/** In PEM. */
export interface Certificates {
  cert?: string;
  key?: string;
  /** The only authorities to trust. Without it, an outgoing connection trusts the system's. */
  ca?: string;
}

/** A server's own, which it also shows to the servers that it dials. */
export interface TlsFiles extends Certificates {
  cert: string;
  key: string;
  /** Whoever connects must show a certificate that `ca` has signed. */
  isMutual: boolean;
}

/** Parsing the system's authorities takes tens of milliseconds, too long for every connection. */
const contexts = new WeakMap<Certificates, SecureContext>();

/** Throws if the certificates cannot be used. The result is kept for as long as the argument is. */
export function outgoingContext(certificates: Certificates): SecureContext {
  const known = contexts.get(certificates);
  if (known !== undefined) return known;
  const { cert, key, ca } = certificates;
  const context = createSecureContext({ cert, key, ca });
  // The `ca` option would replace the runtime's own authorities, which not every runtime can list.
  if (ca === undefined) { for (const pem of systemAuthorities()) context.context.addCACert(pem); }
  contexts.set(certificates, context);
  return context;
}

/**
 * For `tls.connect` and its like. `name` is the host name or IP address that the server's certificate
 * must bear. Only a host name is sent as SNI, and without a final dot (RFC 6066, section 3).
 */
export function outgoingTls(name: string, certificates: Certificates = {}): ConnectionOptions {
  const secureContext = outgoingContext(certificates);
  if (isIP(name) === 0) return { secureContext, servername: name.replace(/\.$/, "") };
  return { secureContext, checkServerIdentity: (_host, peer) => checkServerIdentity(name, peer) };
}

/** Anyone can get a certificate from a public authority, so clients are checked against `ca` alone. */
export function incomingTls({ cert, key, ca, isMutual }: TlsFiles): TlsOptions {
  if (isMutual && !ca) throw new Error("clients' certificates cannot be checked with no authority");
  return {
    cert,
    key,
    ca,
    requestCert: isMutual,
    rejectUnauthorized: isMutual,
    minVersion: "TLSv1.2",
  };
}

/** A failed handshake's message, less the runtime's advice to use a flag that would change nothing. */
export function withoutRuntimeAdvice(message: string): string {
  return message.replace(/; if the root CA is installed locally.*/, "");
}
