/**
 * Every setting of `weft serve` and `weft coordinator`. This one table makes the flags, the `WEFT_*`
 * variables, the keys of the TOML file and the help.
 */
import { LOG_FORMATS, LOG_LEVELS } from "../../io/log.ts";
import {
  ADDRESS,
  FILE,
  FOLDER,
  HOST,
  HOST_OR_ADDRESS,
  listOf,
  NAME,
  oneOf,
  PORT,
  size,
  SWITCH,
  TIME,
  URL_TEXT,
  type ValueKind,
  whole,
} from "./values.ts";

export type Role = "serve" | "coordinator";

export interface Setting<T = unknown> {
  kind: ValueKind<T>;
  help: string;
  /** As a user would write it. */
  initial?: string;
  only?: Role;
}

const only = "serve";

export const GROUPS = {
  "Network": {
    host: { kind: HOST, initial: "127.0.0.1", help: "the address to listen on" },
    port: {
      kind: PORT,
      help: "for X253 and cluster links (default: 1600, or 1599 for a coordinator)",
    },
    advertise: {
      kind: HOST_OR_ADDRESS,
      help: "how others reach this process (default: --host and --port)",
    },
    join: {
      only,
      kind: listOf(ADDRESS),
      help: "coordinators or nodes of a cluster (default: embed a coordinator)",
    },
    cores: {
      only,
      kind: whole(1, 256),
      initial: "1",
      help: "run this many nodes as one server, on --port and the ports after it",
    },
    zone: { only, kind: NAME, help: "a group's members are put in different zones where possible" },
    machine: {
      only,
      kind: NAME,
      help: "nodes with the same name fail together, so no group has two of them",
    },
    udp: { only, kind: SWITCH, help: "take X253 datagrams (default: on loopback without TLS)" },
    respPort: { only, kind: PORT, help: "for Redis clients" },
    respAdvertisePort: {
      only,
      kind: PORT,
      help: "the port that Redis cluster clients are sent to (default: --resp-port)",
    },
    respStandalone: { only, kind: SWITCH, help: "refuse CLUSTER, as a lone Redis does" },
    respRedirect: { only, kind: SWITCH, help: "answer Redis clients MOVED instead of forwarding" },
    memcachedPort: { only, kind: PORT, help: "for memcached clients" },
    memcachedKeyspace: {
      only,
      kind: NAME,
      initial: "default",
      help: "the keyspace that memcached clients use",
    },
    httpPort: { kind: PORT, help: "for metrics, health checks and the status page" },
    etcd: {
      only: "coordinator",
      kind: listOf(URL_TEXT),
      help: "keep the map in etcd, so that several coordinators can run; a path is a key prefix",
    },
    etcdCompact: {
      only: "coordinator",
      kind: SWITCH,
      help: "compact etcd's history now and then, that of other applications too",
    },
    cube: { only, kind: listOf(whole(0, 255)), help: "its BCube coordinates, level 0 first" },
    cubeAddresses: { only, kind: listOf(ADDRESS), help: "its address on each BCube level" },
  },
  "Memory and disk": {
    maxMemory: {
      only,
      kind: size("16MiB"),
      help: "for data, parity, indexes and buffers (default: half the machine's or container's)",
    },
    dataDir: { kind: FOLDER, help: "for the map, logs, checkpoints and disk backups" },
    repairRate: {
      only,
      kind: size("64KiB"),
      initial: "1GiB",
      help: "the most that repairs and moves bring in a second",
    },
    drainTimeout: {
      kind: TIME,
      initial: "10m",
      help: "how long SIGTERM waits for roles to be handed over; 0s for not at all",
    },
  },
  "Security": {
    adminSecretFile: { kind: FILE, help: "the secret with every right (or set WEFT_ADMIN_SECRET)" },
    clusterSecretFile: {
      kind: FILE,
      help: "the secret of nodes and coordinators (or set WEFT_CLUSTER_SECRET)",
    },
    credentialsFile: { kind: FILE, help: "secrets that may read or write some keyspaces, in TOML" },
    tlsCert: { kind: FILE, help: "turns TLS on for every TCP port and link" },
    tlsKey: { kind: FILE, help: "the certificate's key" },
    tlsCa: {
      kind: FILE,
      help: "the authority of the others' certificates (default: the system's)",
    },
    tlsClientCerts: {
      kind: SWITCH,
      help: "require a certificate signed by --tls-ca of whoever connects",
    },
    etcdCa: { only: "coordinator", kind: FILE, help: "the authority of etcd's certificate" },
    etcdCert: { only: "coordinator", kind: FILE, help: "the certificate to show etcd" },
    etcdKey: { only: "coordinator", kind: FILE, help: "its key" },
    etcdUser: { only: "coordinator", kind: NAME, help: "the user who logs in to etcd" },
    etcdPasswordFile: {
      only: "coordinator",
      kind: FILE,
      help: "that user's password (or set WEFT_ETCD_PASSWORD)",
    },
    insecure: { kind: SWITCH, help: "listen beyond loopback without secrets" },
  },
  "Limits": {
    maxConnections: {
      kind: whole(1, 1_000_000),
      initial: "10000",
      help: "clients of all protocols together",
    },
    maxValueSize: {
      only,
      kind: size("1KiB", "512MiB"),
      initial: "64MiB",
      help: "the same on every node",
    },
    maxFrameSize: {
      only,
      kind: size("4KiB", "960MiB"),
      initial: "128MiB",
      help: "of one request, and of one reply",
    },
    maxPipeline: {
      only,
      kind: whole(1, 65_536),
      initial: "8192",
      help: "operations in flight for one connection",
    },
    connectionWindow: {
      only,
      kind: size("4KiB", "1GiB"),
      initial: "16MiB",
      help: "bytes in flight for one connection",
    },
    maxInFlight: {
      only,
      kind: size("1MiB"),
      help: "bytes in flight for all connections (default: 4% of --max-memory, at least 8MiB)",
    },
    frameTimeout: { kind: TIME, initial: "60s", help: "from a request's first byte to its last" },
  },
  "Log": {
    logLevel: { kind: oneOf(LOG_LEVELS), initial: "info", help: "the least that is logged" },
    logFormat: {
      kind: oneOf(LOG_FORMATS),
      initial: "text",
      help: "of the lines on standard error",
    },
  },
} as const satisfies Record<string, Record<string, Setting>>;

type Groups = typeof GROUPS;
type SettingsTable =
  & Groups["Network"]
  & Groups["Memory and disk"]
  & Groups["Security"]
  & Groups["Limits"]
  & Groups["Log"];

export type Settings = {
  [Name in keyof SettingsTable]:
    | ReturnType<SettingsTable[Name]["kind"]["parse"]>
    | (SettingsTable[Name] extends { initial: string } ? never : undefined);
};

export const SETTINGS: ReadonlyMap<string, Setting> = new Map(
  Object.values(GROUPS).flatMap((group) => Object.entries<Setting>(group)),
);

/** As in a flag, without its dashes, and in the file. */
export function keyOf(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function variableOf(name: string): string {
  return `WEFT_${keyOf(name).replaceAll("-", "_").toUpperCase()}`;
}
