/** A real etcd on free loopback ports, with its data in a temporary folder. */
import { Buffer } from "node:buffer";
import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../../bench/cluster.ts";
import { rangeUnder } from "../../src/io/map_store/etcd_gateway.ts";

const START_TIMEOUT_MS = 30_000;
const ROOT = { name: "root", password: "root-password" };

const installed = spawnSync("etcd", ["--version"]).status === 0;

/** For a test's `ignore`. In CI a missing etcd fails the test instead. */
export const SKIP_ETCD = !installed && process.env.CI !== "true";

export interface Etcd {
  readonly url: string;
  readonly secureUrl: string;
  /** Calls the JSON gateway, with a method such as `kv/range`. */
  call(method: string, request: object): Promise<Record<string, unknown>>;
  /** Its keys, in order. */
  keys(): Promise<string[]>;
  /** Adds a user who may use only the keys under `prefix`. */
  addUser(name: string, password: string, prefix: string): Promise<void>;
  /** From then on, `call` logs in as root. */
  requireLogins(): Promise<void>;
  /** SIGKILL. The data stays. */
  kill(): Promise<void>;
  /** Starts it on the same ports, after killing it if need be. */
  restart(options?: { wipe?: boolean }): Promise<void>;
  /** For SIGSTOP and SIGCONT. */
  signal(name: NodeJS.Signals): void;
  /** Kills it and removes its data. */
  close(): Promise<void>;
}

interface EtcdOptions {
  /** It also serves `secureUrl`, to clients with a certificate of this authority. */
  tls?: { ca: string; cert: string; key: string };
  flags?: string[];
}

export async function startEtcd({ tls, flags: moreFlags = [] }: EtcdOptions = {}): Promise<Etcd> {
  if (!installed) throw new Error("etcd is not on PATH; install the package etcd-server");
  const port = await freePort(3);
  const [url, peerUrl] = [port, port + 1].map((port) => `http://127.0.0.1:${port}`);
  const secureUrl = `https://127.0.0.1:${port + 2}`;
  const folder = await mkdtemp(join(tmpdir(), "weft-etcd-"));
  const flags = [
    `--data-dir=${folder}`,
    `--listen-client-urls=${tls ? [url, secureUrl] : url}`,
    ...tls
      ? [
        `--cert-file=${tls.cert}`,
        `--key-file=${tls.key}`,
        `--trusted-ca-file=${tls.ca}`,
        "--client-cert-auth",
      ]
      : [],
    `--advertise-client-urls=${url}`,
    `--listen-peer-urls=${peerUrl}`,
    `--initial-advertise-peer-urls=${peerUrl}`,
    `--initial-cluster=default=${peerUrl}`,
    "--bcrypt-cost=4",
    ...moreFlags,
  ];
  let running: { child: ChildProcess; exited: Promise<unknown> } | null = null;
  const removeData = () => rm(folder, { recursive: true, force: true });
  let hasLogins = false;
  const post = async (method: string, request: object, headers = {}) => {
    const response = await fetch(`${url}/v3/${method}`, {
      method: "POST",
      headers,
      body: JSON.stringify(request),
      signal: AbortSignal.timeout(5000),
    });
    return response.json();
  };
  const isHealthy = () =>
    fetch(`${url}/health`, { signal: AbortSignal.timeout(5000) })
      .then((response) => response.json()).then(({ health }) => health === "true", () => false);

  const etcd: Etcd = {
    url,
    secureUrl,
    async call(method, request) {
      if (!hasLogins) return post(method, request);
      return post(method, request, {
        authorization: (await post("auth/authenticate", ROOT)).token,
      });
    },
    async keys() {
      const { kvs = [] } = await etcd.call("kv/range", { key: "AA==", range_end: "AA==" });
      return kvs.map(({ key }) => Buffer.from(key, "base64").toString());
    },
    async addUser(name, password, prefix) {
      const perm = { permType: "READWRITE", ...rangeUnder(prefix) };
      await etcd.call("auth/role/add", { name });
      await etcd.call("auth/role/grant", { name, perm });
      await etcd.call("auth/user/add", { name, password });
      await etcd.call("auth/user/grant", { user: name, role: name });
    },
    async requireLogins() {
      await etcd.addUser(ROOT.name, ROOT.password, "/");
      await etcd.call("auth/enable", {});
      hasLogins = true;
    },
    async kill() {
      running?.child.kill("SIGKILL");
      await running?.exited;
      running = null;
    },
    async restart({ wipe = false } = {}) {
      await etcd.kill();
      if (wipe) await removeData();
      const child = spawn("etcd", flags, { stdio: ["ignore", "ignore", "pipe"] });
      running = { child, exited: once(child, "close") };
      let lastOutput = "";
      child.stderr.on("data", (text) => lastOutput = (lastOutput + text).slice(-2000));
      const deadlineMs = Date.now() + START_TIMEOUT_MS;
      while (!await isHealthy()) {
        if (child.exitCode !== null || Date.now() > deadlineMs) {
          await etcd.close();
          throw new Error(`etcd did not start:\n${lastOutput}`);
        }
        await sleep(25);
      }
    },
    signal: (name) => void running?.child.kill(name),
    close: () => etcd.kill().then(removeData),
  };
  await etcd.restart();
  return etcd;
}
