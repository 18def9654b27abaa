/**
 * The system's certificate authorities. Node and Deno ignore them unless a flag tells the whole
 * process otherwise, and Node 20 cannot list them, so they are read here.
 */
import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import * as tls from "node:tls";

/** Where systems keep their bundle. The first that holds a certificate is used. */
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt", // Debian, Ubuntu, Alpine, Arch
  "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", // Fedora, Red Hat, Amazon Linux
  "/etc/pki/tls/certs/ca-bundle.crt", // Their older releases
  "/etc/ssl/ca-bundle.pem", // SUSE
  "/etc/ssl/cert.pem", // macOS, the BSDs
];
const FOLDER = "/etc/ssl/certs";
/** The names that `openssl rehash` gives. Other files in the system's folder may be no authorities. */
const HASHED_NAME = /^[0-9a-f]{8}\.\d+$/;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Missing in Node 20. */
const { getCACertificates } = tls as { getCACertificates?(kind: "system"): string[] };

let authorities: string[] | undefined;

/** In PEM. They are read once. */
export function systemAuthorities(): string[] {
  // Node 20 forgets its extra authorities in a context to which any other is added.
  return authorities ??= [
    ...new Set([...readAuthorities(), ...variable("NODE_EXTRA_CA_CERTS").flatMap(certificatesIn)]),
  ].filter(isSound);
}

/** On Deno, one damaged certificate would fail every connection. */
function isSound(pem: string): boolean {
  return orNone(() => [new X509Certificate(pem).subject]).length > 0;
}

/** As in OpenSSL, one variable replaces the system's bundle and the other its folder. */
function readAuthorities(): string[] {
  const [file] = variable("SSL_CERT_FILE");
  const [folders] = variable("SSL_CERT_DIR");
  const bundle = file ?? BUNDLES.find((path) => certificatesIn(path).length > 0);
  const files = folders?.split(delimiter).flatMap((folder) => filesIn(folder, /./)) ??
    filesIn(FOLDER, HASHED_NAME);
  const hasKeychain = process.platform === "darwin" || process.platform === "win32";
  return [
    ...bundle === undefined ? [] : certificatesIn(bundle),
    ...files.flatMap(certificatesIn),
    ...hasKeychain && isGranted({ name: "sys" })
      ? orNone(() => getCACertificates?.("system") ?? [])
      : [],
  ];
}

function variable(name: string): readonly string[] {
  return isGranted({ name: "env", variable: name }) && process.env[name] ? [process.env[name]] : [];
}

function filesIn(folder: string, names: RegExp): string[] {
  if (!isGranted({ name: "read", path: folder })) return [];
  return orNone(() => readdirSync(folder)).filter((name) => names.test(name))
    .map((name) => join(folder, name));
}

function certificatesIn(path: string): readonly string[] {
  if (!isGranted({ name: "read", path })) return [];
  return orNone(() => readFileSync(path, "latin1").match(CERTIFICATE) ?? []);
}

/** Deno would stop a program that has only `--allow-net`, to ask its user. */
function isGranted(permission: object): boolean {
  const { Deno } = globalThis as {
    Deno?: { permissions: { querySync(of: object): { state: string } } };
  };
  return Deno === undefined || Deno.permissions.querySync(permission).state === "granted";
}

/** A source that cannot be read adds no authority. */
function orNone(read: () => readonly string[]): readonly string[] {
  try {
    return read();
  } catch {
    return [];
  }
}
