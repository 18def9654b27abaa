/**
 * A stand-in for a container engine. A container is process 1 of its own namespaces, on a bridge, in a
 * read-only root with only the image's files. Its memory limit is one that it reads, and is not enforced.
 *
 * It changes the mounts and the network of its own process, so `containers_test.ts` runs it in
 * namespaces that end with the test.
 */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { dirname, join, resolve } from "node:path";
import process from "node:process";
import { Server, until } from "../../bench/cluster.ts";
import { runTool } from "../support/peers.ts";
import { image, type Recipe } from "./recipes.ts";

export const SECRETS = { admin: "the admin's secret", cluster: "the cluster's secret" };
/** What the image has of its base, beside /bin/sh. */
const BASE_PACKAGES = ["libc6", "libgcc-s1"];
const PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const SUBNET = "10.88.0";
/** Packets to it are dropped without a word. */
const SILENT_RESOLVER = `${SUBNET}.253`;
const HOSTS_BYTES = 2048;

export interface RunOptions {
  cgroupVersion?: 1 | 2;
  /** Each lookup of a name first waits this long for a resolver that never answers. */
  lookupSeconds?: number;
  /** The name is not published yet. */
  isUnlisted?: boolean;
}

/** /run is the test's own, and goes with its namespaces. */
const inScratch = (name) => `/run/weft/${name}`;

const ip = (lines, ...flags) =>
  execFileSync("ip", [...flags, "-batch", "-"], { input: lines.join("\n") + "\n" });

function write(path, text = "") {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, text);
  return path;
}

export class Engine {
  readonly image = image();
  readonly root = inScratch("root");
  readonly #hosts = inScratch("hosts");
  readonly #names = new Map([["localhost", "127.0.0.1"]]);
  readonly #containers: Container[] = [];

  constructor() {
    assert.equal(process.pid, 1, "run this through containers_test.ts");
    execFileSync("mount", ["-t", "tmpfs", "run", "/run"]);
    const files = execFileSync("dpkg", ["-L", ...BASE_PACKAGES, ...this.image.packages]);
    const libraries = files.toString().match(/^.*\/(lib|ld-)[^/]*\.so\.\d+$/gm);
    for (const file of [...libraries, "/bin/sh"]) {
      fs.mkdirSync(dirname(this.root + file), { recursive: true });
      fs.copyFileSync(file, this.root + file);
    }
    for (const folder of ["proc", "sys/fs/cgroup", this.image.folder.path]) {
      fs.mkdirSync(join(this.root, folder), { recursive: true });
    }
    ip([
      "link set lo up",
      "link add bridge0 address 02:00:00:00:00:01 up type bridge",
      `addr add ${SUBNET}.254/24 dev bridge0`,
    ]);
    execFileSync("mount", ["--bind", write(this.#hosts), "/etc/hosts"]);
    const nsswitch = write(inScratch("nsswitch.conf"), "hosts: files\n");
    execFileSync("mount", ["--bind", nsswitch, "/etc/nsswitch.conf"]);
  }

  get log(): string {
    return this.#containers.map(({ recipe, log }) => `--- ${recipe.name}\n${log.slice(-2500)}`)
      .join("");
  }

  /** Every run has a new address, and the volume of the last that had its name. */
  run(recipe: Recipe, { cgroupVersion = 2, lookupSeconds, isUnlisted }: RunOptions = {}) {
    const serial = this.#containers.length + 1;
    const own = (name, text) => write(inScratch(`c${serial}/${name}`), text);
    const limit = `${recipe.memoryBytes ?? 2 ** 62}\n`;
    own(cgroupVersion === 2 ? "cgroup/memory.max" : "cgroup/memory/memory.limit_in_bytes", limit);
    own("cgroup/memory.high", "max\n");
    own("cgroup/memory/memory.soft_limit_in_bytes", `${2n ** 63n - 4096n}\n`);
    const resolver = `nameserver ${SILENT_RESOLVER}\noptions attempts:1 timeout:${lookupSeconds}\n`;
    const files = {
      [this.image.binary]: resolve(process.env.WEFT_BIN),
      "/dev/null": "/dev/null",
      "/etc/hosts": this.#hosts,
      "/etc/nsswitch.conf": own("nsswitch.conf", `hosts: ${lookupSeconds ? "dns" : ""} files\n`),
      "/etc/resolv.conf": own("resolv.conf", resolver),
    };
    for (const [path, name] of Object.entries(recipe.secrets ?? {})) {
      files[path] = own(name, `${SECRETS[name]}\n`);
    }
    for (const path in files) if (!fs.existsSync(this.root + path)) write(this.root + path);
    const mounts = {
      ...files,
      ...recipe.volume && { [recipe.volume]: this.#volumeOf(recipe) },
      "/sys/fs/cgroup": inScratch(`c${serial}/cgroup`),
      "/proc/1/cgroup": own("self", cgroupVersion === 2 ? "0::/\n" : "4:memory:/docker/c\n"),
    };
    const setUp = [
      `mount --bind -o ro '${this.root}' '${this.root}'`,
      `mount -t proc proc '${this.root}/proc'`,
      ...Object.entries(mounts).map(([to, from]) => `mount --bind '${from}' '${this.root}${to}'`),
      'exec "$@"',
    ].join(" && ");
    const variables = Object.entries({ PATH, ...recipe.variables }).map((pair) => pair.join("="));
    const enter = ["env", "-i", ...variables, "setpriv", "--no-new-privs"];
    enter.push("chroot", `--userspec=${this.image.user}`, this.root);
    const container = new Container(recipe, serial, enter, [
      ...["unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c", setUp, "sh"],
      ...[...enter, ...this.image.entrypoint, ...recipe.args ?? this.image.command],
    ]);
    this.#containers.push(container);
    if (!isUnlisted) this.publish(container);
    return container;
  }

  /** The file keeps its length, so that a lookup never finds it empty. */
  publish({ recipe, ip }: Container): void {
    const lines = [...this.#names.set(recipe.name, ip)].map(([name, ip]) => `${ip} ${name}\n`);
    fs.writeFileSync(this.#hosts, lines.join("").padEnd(HOSTS_BYTES, "\n"), { flag: "r+" });
  }

  removeVolume(recipe: Recipe): void {
    fs.rmSync(this.#volumeOf(recipe), { recursive: true });
  }

  /** Like the root of a file system, it has a folder that only root can read. */
  #volumeOf({ name, volume }: Recipe): string {
    const { path, mode, uid, gid } = this.image.folder;
    const folder = inScratch(`volumes/${name}`);
    assert.equal(volume, path, "a volume elsewhere would belong to root");
    fs.mkdirSync(join(folder, "lost+found"), { recursive: true, mode });
    fs.chownSync(folder, uid, gid);
    return folder;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#containers.map((container) => container.stop("SIGKILL")));
  }
}

export class Container {
  readonly recipe: Recipe;
  readonly ip: string;
  readonly exited: Promise<number | null>;
  readonly #network: string;
  readonly #enter: string[];
  readonly #process: Server;

  constructor(recipe: Recipe, serial: number, enter: string[], command: string[]) {
    const network = this.#network = `weft-c${serial}`;
    this.recipe = recipe;
    this.ip = `${SUBNET}.${serial}`;
    this.#enter = enter;
    ip([
      `netns add ${network}`,
      `link add ${network} master bridge0 up type veth peer name eth0 netns ${network}`,
    ]);
    const silence = `neigh add ${SILENT_RESOLVER} lladdr 02:00:00:00:00:02 dev eth0`;
    const address = `addr add ${this.ip}/24 dev eth0`;
    ip(["link set lo up", address, "link set eth0 up", silence], "-n", network);
    this.#process = new Server(0, ["ip", "netns", "exec", network, ...command]).start();
    this.exited = this.#process.exited.finally(() => this.unplug());
  }

  get log(): string {
    return this.#process.log;
  }

  /** That of its process 1, as seen from outside. */
  get pid(): number {
    return childrenOf(this.#process.pid)[0];
  }

  logs(pattern: RegExp): Promise<unknown> {
    return until(() => `${pattern} in ${this.log}`, () => pattern.test(this.log));
  }

  /** Nothing that it sends arrives any more, not even the end of a connection. */
  unplug(): void {
    ip([`link set ${this.#network} down`]);
  }

  stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number | null> {
    if (this.#process.isRunning) process.kill(this.pid ?? this.#process.pid, signal);
    return this.exited;
  }

  exec(...command: string[]): Promise<{ code: number; output: string }> {
    const namespaces = ["--target", this.pid, "--mount", "--net", "--pid"];
    return runTool("nsenter", [...namespaces, ...this.#enter, ...command]);
  }

  async weft(line: string): Promise<string> {
    const { code, output } = await this.exec("weft", ...line.split(" "));
    assert.equal(code, 0, output);
    return output;
  }
}

export function childrenOf(pid: number): number[] {
  return fs.readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g)?.map(Number) ??
    [];
}
