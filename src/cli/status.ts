/** `weft status`: health first, then nodes, keyspaces, repair and warnings. */
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { Command } from "commander";
import type { ClusterStatus, KeyspaceStatus, NodeStatus } from "../../protocol/admin.ts";
import { administer, type ServerFlags, serverOption } from "./cluster.ts";
import { Failure } from "./failure.ts";
import { colors, counted, formatBytes, formatCount, formatSeconds, table } from "./format.ts";
import { note, print, printable, write } from "./output.ts";

const WATCH_MS = 1000;
const CLEAR_SCREEN = "\x1b[H\x1b[J";

interface StatusFlags extends ServerFlags {
  json?: boolean;
  watch?: boolean;
}

export function statusCommand(): Command {
  return new Command("status")
    .description("show the cluster's health, nodes and memory")
    .option("--json", "print JSON; with --watch, one line each time")
    .option("--watch", "show it again every second")
    .addOption(serverOption())
    .addHelpText(
      "after",
      `
TOLERATES is how many more node failures the keyspace would survive now. STORED is what it takes on
all nodes together, and VS 3 COPIES sets that against three times its payload of keys and values.
Exits 0 whenever a server answers, whatever the health.

Examples:
  weft status
  weft status --watch
  weft status --json --server 10.0.0.7:1600`,
    )
    .action(async (flags: StatusFlags) => {
      if (flags.watch) return watch(flags);
      const status = await administer(flags, "status", {});
      await print(...flags.json ? [JSON.stringify(status, null, 2)] : describeStatus(status));
    });
}

/** The server that was named may be the one that fails, so the others take their turn. */
async function watch(flags: StatusFlags): Promise<void> {
  let status = await administer(flags, "status", {});
  let server = flags.server;
  while (true) {
    if (flags.json) await print(JSON.stringify(status));
    else if (process.stdout.isTTY) {
      await write(`${CLEAR_SCREEN}${describeStatus(status).join("\n")}\n`);
    } else await print(...describeStatus(status), "");
    const servers = [...new Set([flags.server, ...status.nodes.map((node) => node.address)])];
    for (let answered = false; !answered;) {
      await delay(WATCH_MS);
      try {
        status = await administer({ server }, "status", {});
        answered = true;
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        await note(`weft: ${printable(error.message)}`);
        server = servers[(servers.indexOf(server) + 1) % servers.length];
      }
    }
  }
}

export function describeStatus(status: ClusterStatus): string[] {
  const { health, nodes, keyspaces, repair, warnings } = status;
  const color = { healthy: colors.green, degraded: colors.yellow, unavailable: colors.red }[health];
  const upCount = nodes.filter((node) => node.state !== "down").length;
  const coordinator = status.coordinator ?? "unreachable";
  const lines = [
    `${colors.bold(color(health))}: ${upCount} of ${counted(nodes.length, "node")} up, ` +
    `map ${status.epoch}, coordinator ${printable(coordinator)}`,
  ];
  if (repair !== null) {
    const { groupsLeft, groupsTotal, bytesPerSecond, secondsLeft } = repair;
    lines.push(
      `repair: ${groupsTotal - groupsLeft} of ${counted(groupsTotal, "group")} done, ` +
        `${formatBytes(bytesPerSecond)}/s, ` +
        (secondsLeft === null ? "time left not known yet" : `${formatSeconds(secondsLeft)} left`),
    );
  }
  return [
    ...lines,
    ...warnings.map((warning) => `${colors.yellow("warning")}: ${printable(warning)}`),
    "",
    ...table(
      "lllrrrr",
      ["NODE", "STATE", "ZONE", "PID", "PRIMARIES", "BACKUPS", "MEMORY"],
      nodes.map(nodeRow),
    ),
    "",
    ...table(
      "llllrrrr",
      ["KEYSPACE", "TIER", "PERSIST", "TOLERATES", "KEYS", "PAYLOAD", "STORED", "VS 3 COPIES"],
      keyspaces.map(keyspaceRow),
    ),
  ];
}

function nodeRow(node: NodeStatus): string[] {
  const color = { up: colors.green, down: colors.red, draining: colors.yellow, idle: colors.dim };
  return [
    printable(node.address),
    color[node.state](node.state),
    printable(node.zone) || "-",
    `${node.pid}`,
    `${node.primaries}`,
    `${node.backups}`,
    node.state === "down"
      ? "-"
      : `${formatBytes(node.memoryBytes)} of ${formatBytes(node.maxMemoryBytes)}`,
  ];
}

function keyspaceRow(keyspace: KeyspaceStatus): string[] {
  const { payloadBytes, storedBytes } = keyspace;
  return [
    printable(keyspace.name),
    describeTier(keyspace),
    keyspace.persist,
    describeTolerance(keyspace),
    formatCount(keyspace.keys),
    formatBytes(payloadBytes),
    formatBytes(storedBytes),
    describeSaving(keyspace),
  ];
}

export function describeTier(
  { tier, data, tolerate }: Pick<KeyspaceStatus, "tier" | "data" | "tolerate">,
): string {
  return tier === "replicate" ? `${tier} x${tolerate + 1}` : `${tier} ${data}+${tolerate}`;
}

export function describeSaving(
  { payloadBytes, storedBytes }: Pick<KeyspaceStatus, "payloadBytes" | "storedBytes">,
): string {
  return payloadBytes === 0 ? "-" : `${(storedBytes / (3 * payloadBytes)).toFixed(2)}x`;
}

function describeTolerance(keyspace: KeyspaceStatus): string {
  const { tolerates, tolerate, unavailablePartitions, partitions } = keyspace;
  if (unavailablePartitions > 0) {
    return colors.red(`${unavailablePartitions} of ${partitions} partitions unavailable`);
  }
  return tolerates < tolerate ? colors.yellow(`${tolerates} of ${tolerate}`) : `${tolerates}`;
}
