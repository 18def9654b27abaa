/** Turns the security settings into what the host needs, and refuses combinations that are unsafe. */
import { createPrivateKey, randomUUID, X509Certificate } from "node:crypto";
import type { Prover } from "../../../protocol/proof.ts";
import { ALL_RIGHTS, type Gate, OPEN_GATE } from "../../frontend/access.ts";
import { createGate, createProver, type Credential } from "../../io/credentials.ts";
import type { Certificates, TlsFiles } from "../../io/net/tls.ts";
import type { Variables } from "../settings/sources.ts";
import type { Settings } from "../settings/table.ts";
import { readSecretLine, readText, readToml, suggestion, usage } from "../settings/user_file.ts";

const SECRET_CHARACTERS_MIN = 12;
const SECRET_CHARACTERS_MAX = 256;

export interface Security {
  gate: Gate;
  /** Many memcached clients cannot log in, so a certificate or `--insecure` lets them in without. */
  memcachedGate: Gate;
  prover: Prover | null;
  tls: TlsFiles | null;
}

/** What the files and variables held. */
export interface Secrets {
  admin?: string;
  link?: string;
  credentials: Credential[];
  tls: TlsFiles | null;
  isInsecure: boolean;
}

export function loadSecurity({ admin, link, credentials, tls, isInsecure }: Secrets): Security {
  const gate = admin === undefined ? OPEN_GATE : createGate(admin, credentials);
  return {
    gate,
    memcachedGate: isInsecure || tls?.isMutual ? { ...gate, anonymous: ALL_RIGHTS } : gate,
    prover: link ? createProver(link) : null,
    tls,
  };
}

export function readSecrets(
  settings: Settings,
  variables: Variables,
  { isExposed, isAlone }: { isExposed: boolean; isAlone: boolean },
): Secrets {
  const admin = secretOf("admin", settings.adminSecretFile, variables);
  const cluster = secretOf("cluster", settings.clusterSecretFile, variables);
  const tls = tlsOf(settings);
  const isGuarded = isExposed && !settings.insecure;
  if (isGuarded && admin === undefined) {
    throw usage(
      `--host ${settings.host} is open to the network; give --admin-secret-file and ` +
        "--cluster-secret-file, or --insecure to let anyone in",
    );
  }
  if (settings.credentialsFile !== undefined && admin === undefined) {
    throw usage("--credentials-file needs --admin-secret-file, or anyone would have every right");
  }
  if (admin !== undefined && cluster === undefined && !isAlone) {
    throw usage("an admin secret needs --cluster-secret-file too, or anyone could join as a node");
  }
  const { credentialsFile } = settings;
  const credentials = credentialsFile === undefined ? [] : readCredentials(credentialsFile);
  const secrets = [admin, cluster, ...credentials.map(({ secret }) => secret)].filter(Boolean);
  if (new Set(secrets).size < secrets.length) throw usage("two secrets are the same; change one");
  // A lone server with no cluster secret takes one that nobody knows, and so lets nobody join.
  const link = cluster ?? (admin && randomUUID());
  return { admin, link, credentials, tls, isInsecure: settings.insecure === true };
}

function secretOf(
  what: string,
  path: string | undefined,
  variables: Variables,
): string | undefined {
  const flag = `--${what}-secret-file`;
  const variable = `WEFT_${what.toUpperCase()}_SECRET`;
  if (path !== undefined) return checked(readText(path, flag), `the secret in ${flag}`);
  return variables[variable] === undefined ? undefined : checked(variables[variable], variable);
}

function checked(text: unknown, source: string): string {
  const secret = typeof text === "string" ? text.trim() : "";
  const { length } = secret;
  if (
    length >= SECRET_CHARACTERS_MIN && length <= SECRET_CHARACTERS_MAX && !secret.includes("\n")
  ) {
    return secret;
  }
  throw usage(
    `${source} must be one line of ${SECRET_CHARACTERS_MIN} to ${SECRET_CHARACTERS_MAX} ` +
      "characters; `openssl rand -hex 32` makes one",
  );
}

/** etcd's operator chose it, so it may have any length. */
export function readEtcdPassword(
  { etcdPasswordFile: path }: Settings,
  variables: Variables,
): string | undefined {
  if (path === undefined) return variables.WEFT_ETCD_PASSWORD?.trim() || undefined;
  return readSecretLine(path, "--etcd-password-file");
}

/** Each table of the file is one credential, and its name is only a label. */
function readCredentials(path: string): Credential[] {
  const keys = ["secret", "read", "write"];
  return Object.entries(readToml(path, "--credentials-file")).map(([label, table], index) => {
    if (typeof table !== "object" || Array.isArray(table)) {
      throw usage(`${path}: entry ${index + 1} is outside a credential; start each with a [name]`);
    }
    const where = `${path}: [${label}]`;
    const stray = Object.keys(table).find((key) => !keys.includes(key));
    if (stray !== undefined) {
      throw usage(`${where} takes only secret, read and write${suggestion(stray, keys)}`);
    }
    const fields = table as Record<string, unknown>;
    const [read, write] = [fields.read, fields.write].map((names) => [names ?? []].flat());
    if (![...read, ...write].every((name) => typeof name === "string")) {
      throw usage(`${where}: read and write list keyspaces' names, in quotes`);
    }
    const secret = checked(fields.secret, `${where} secret`);
    return { secret, read: read as string[], write: write as string[] };
  });
}

function tlsOf({ tlsCert, tlsKey, tlsCa, tlsClientCerts }: Settings): TlsFiles | null {
  if ((tlsCert ?? tlsKey ?? tlsCa) === undefined && !tlsClientCerts) return null;
  if (tlsCert === undefined || tlsKey === undefined) {
    throw usage("TLS needs --tls-cert and --tls-key");
  }
  if (tlsClientCerts && tlsCa === undefined) throw usage("--tls-client-certs needs --tls-ca");
  const files = readCertificates("--tls", { cert: tlsCert, key: tlsKey, ca: tlsCa });
  return {
    ...files,
    cert: files.cert ?? "",
    key: files.key ?? "",
    isMutual: tlsClientCerts === true,
  };
}

/** From paths to PEM texts. `prefix` begins the three flags' names. */
export function readCertificates(
  prefix: string,
  paths: Partial<Record<keyof Certificates, string>>,
): Certificates {
  const load = <T>(name: keyof Certificates, what: string, parse: (text: string) => T) => {
    if (paths[name] === undefined) return undefined;
    const text = readText(paths[name], `${prefix}-${name}`);
    try {
      return { text, parsed: parse(text) };
    } catch {
      throw usage(`${prefix}-${name} ${JSON.stringify(paths[name])} is not ${what} in PEM`);
    }
  };
  const cert = load("cert", "a certificate", (text) => new X509Certificate(text));
  const key = load("key", "an unencrypted private key", (text) => createPrivateKey(text));
  const ca = load("ca", "a certificate", (text) => new X509Certificate(text));
  if (!cert !== !key) throw usage(`${prefix}-cert and ${prefix}-key go together`);
  if (cert && key && !cert.parsed.checkPrivateKey(key.parsed)) {
    throw usage(`${prefix}-key is not the key of ${prefix}-cert`);
  }
  return { cert: cert?.text, key: key?.text, ca: ca?.text };
}
