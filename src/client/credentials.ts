/** What a client presents to every server, and how it checks theirs. */
import { Buffer } from "node:buffer";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { type Certificates, outgoingContext } from "../io/net/tls.ts";
import { checkOptions, type SecurityOptions, TLS_OPTIONS, type TlsOptions } from "./options.ts";

export interface Credentials {
  secret: Uint8Array | null;
  tls: TlsSettings | null;
}

interface TlsSettings extends Certificates {
  servername?: string;
}

/** Parses the certificates once, so that a bad one fails at the call and not at each dial. */
export function credentialsOf({ secret, tls = false }: SecurityOptions): Credentials {
  return {
    secret: secret === undefined ? null : Buffer.from(secret),
    tls: tls === false ? null : tlsSettings(tls === true ? {} : tls),
  };
}

function tlsSettings(tls: TlsOptions): TlsSettings {
  checkOptions(tls, TLS_OPTIONS, "options.tls");
  if ((tls.cert === undefined) !== (tls.key === undefined)) {
    throw new TypeError("options.tls.cert and options.tls.key must be given together");
  }
  const [ca, cert, key] = [tls.ca, tls.cert, tls.key].map((pem) =>
    pem === undefined ? undefined : Buffer.from(pem).toString()
  );
  try {
    // Deno would not notice before the handshake, and then could not say why.
    if (cert && key && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
      throw new Error("the key is not that of the certificate");
    }
    const settings = { ca, cert, key, servername: tls.servername };
    outgoingContext(settings);
    return settings;
  } catch (cause) {
    throw new TypeError(`options.tls cannot be used: ${(cause as Error).message}`, { cause });
  }
}
