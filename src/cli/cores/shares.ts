/** Divides a server's ports, limits and folder among its nodes, and refuses what cannot be divided. */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { joinAddress } from "../../base/address.ts";
import type { ServerSetup } from "../server/setup.ts";
import { keyOf, type Settings } from "../settings/table.ts";
import { usage } from "../settings/user_file.ts";

const PORT_MAX = 65_535;
const MiB = 1024 * 1024;
/** As for a node on its own. */
const SHARES_MIN = {
  maxMemory: { least: 16 * MiB, text: "16MiB" },
  maxInFlight: { least: MiB, text: "1MiB" },
  repairRate: { least: 64 * 1024, text: "64KiB" },
  maxConnections: { least: 1, text: "1" },
};
const NODE_FOLDER = /^core-([1-9]\d*)$/;

export function shareOut(server: ServerSetup): ServerSetup[] {
  const { settings, port, address: first } = server;
  const { cores, dataDir, advertise, maxInFlight } = settings;
  checkPorts(server);
  if (settings.cube !== undefined) {
    throw usage("--cube gives each node a server of its own, so it cannot go with --cores");
  }
  const shareOf = (name: keyof typeof SHARES_MIN, total: number) => {
    const { least, text } = SHARES_MIN[name];
    if (total >= least * cores) return Math.floor(total / cores);
    const cause = `${cores} nodes share --${keyOf(name)}, and each needs ${text}`;
    throw usage(`${cause}; give more, or fewer --cores`);
  };
  const maxMemoryBytes = shareOf("maxMemory", server.maxMemoryBytes);
  const common = {
    ...settings,
    machine: settings.machine ?? first,
    maxInFlight: maxInFlight && shareOf("maxInFlight", maxInFlight),
    repairRate: shareOf("repairRate", settings.repairRate),
    maxConnections: shareOf("maxConnections", settings.maxConnections),
  };
  return Array.from({ length: cores }, (_, index) => ({
    ...server,
    port: port + index,
    address: joinAddress(advertise?.host ?? settings.host, (advertise?.port ?? port) + index),
    maxMemoryBytes,
    // The first has all that a server of one node has, so that it opens such a server's folder.
    settings: index === 0 ? common : {
      ...common,
      join: settings.join ?? [first],
      httpPort: undefined,
      dataDir: dataDir && join(dataDir, `core-${index}`),
    },
  }));
}

function checkPorts({ settings, port }: ServerSetup): void {
  const { cores, advertise } = settings;
  for (const [flag, first] of [["--port", port], ["--advertise", advertise?.port ?? 0]] as const) {
    if (first + cores - 1 <= PORT_MAX) continue;
    throw usage(`${cores} nodes from port ${first} on pass ${PORT_MAX}; give a lower ${flag}`);
  }
  const last = port + cores - 1;
  for (const name of ["respPort", "memcachedPort", "httpPort"] as const) {
    const other = settings[name];
    if (other === undefined || other < port || other > last) continue;
    const cause = `--cores ${cores} takes the ports from ${port} to ${last}`;
    throw usage(`${cause}; give a --${keyOf(name)} outside them`);
  }
}

/** A folder that no node opens may hold the only copy of some keys. */
export function requireNodeForEachFolder({ dataDir, cores }: Settings): void {
  if (dataDir === undefined) return;
  const indexes = namesIn(dataDir).map((name) => Number(NODE_FOLDER.exec(name)?.[1] ?? 0));
  const left = indexes.filter((index) => index >= cores).sort((a, b) => a - b);
  if (left.length === 0) return;
  const needed = Math.max(...left) + 1;
  throw usage(
    `${JSON.stringify(dataDir)} holds the data of ${needed} nodes; start with --cores ${needed}. ` +
      `To go down to ${cores}, then \`weft drain\` the last ${needed - cores} of them, stop the ` +
      `server and remove ${left.map((index) => `core-${index}`).join(", ")} from that folder`,
  );
}

/** Opening the folder says what is wrong with one that cannot be read. */
function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}
