/** A real `weft serve --cores N`. Its RESP, memcached and HTTP ports follow those of its nodes. */
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { freePort, Server, until, weftCommand } from "../../bench/cluster.ts";
import { Admin } from "../../src/client/admin.ts";

const CORES_MAX = 3;

export class CoresServer extends Server {
  /** For `Admin`. */
  security = {};

  /** `prefix` is a program that runs the command, such as `env`. */
  static async create(cores, flags = "", prefix = []) {
    const port = await freePort(CORES_MAX + 3);
    const [resp, memcached, http] = [0, 1, 2].map((offset) => port + CORES_MAX + offset);
    const line = `serve --cores ${cores} --port ${port} --resp-port ${resp} ` +
      `--memcached-port ${memcached} --http-port ${http} ${flags}`;
    return new CoresServer(port, [...prefix, ...weftCommand(), ...line.trim().split(" ")]);
  }

  get respPort() {
    return this.portOf("--resp-port");
  }

  get admin() {
    return new Admin(this.address, this.security);
  }

  /** For its next start. */
  withCores(cores) {
    this.command[this.command.indexOf("--cores") + 1] = `${cores}`;
    return this;
  }

  /** Kills the process of the node with this index, if there is one now, even before it has joined. */
  killNode(index) {
    for (const pid of readdirSync("/proc").filter(Number)) {
      try {
        const isChild = readFileSync(`/proc/${pid}/status`, "utf8").includes(
          `PPid:\t${this.pid}\n`,
        );
        const isThatNode = isChild &&
          readFileSync(`/proc/${pid}/cmdline`, "utf8").endsWith(`--port\0${this.port + index}\0`);
        if (isThatNode) process.kill(Number(pid), "SIGKILL");
      } catch {
        // It has ended meanwhile.
      }
    }
  }

  /** Waits until that many nodes are up and lead partitions, and gives them in order. */
  settled(nodeCount) {
    let status;
    return until(() => `${nodeCount} nodes: ${JSON.stringify(status)}\n${this.log}`, async () => {
      status = await this.admin.send("status", {}).catch(() => null);
      if (status === null || status.repair !== null || status.health === "unavailable") return null;
      const up = status.nodes.filter(({ state, pid }) => state === "up" && isRunning(pid));
      const isSettled = up.length === nodeCount && up.every(({ primaries }) => primaries > 0);
      return isSettled && up.toSorted((a, b) => a.address.localeCompare(b.address));
    });
  }
}

export function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}
