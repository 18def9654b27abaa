/** `weft status`: health first, then nodes, keyspaces, repair and warnings. */
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { stripVTControlCharacters } from "node:util";
import { Command } from "commander";
import type {
  ClusterStatus,
  KeyspaceStatus,
  NodeStatus,
  ProcessStatus,
  RepairStatus,
} from "../../protocol/admin.ts";
import { administer, type ServerFlags, withServerOptions } from "./cluster.ts";
import { colors, counted, formatBytes, formatCount, formatSeconds, table } from "./format.ts";
import { note, print, printable, write } from "./output.ts";
import { describeReshapes, describeTier } from "./shapes.ts";
import { StatusPoll } from "./status_poll.ts";

const WATCH_MS = 1000;
const [HOME, CLEAR_LINE, CLEAR_BELOW] = ["\x1b[H", "\x1b[K", "\x1b[J"];
const [NO_WRAP, WRAP] = ["\x1b[?7l", "\x1b[?7h"];

interface StatusFlags extends ServerFlags {
  json?: boolean;
  watch?: boolean;
}

export function statusCommand(): Command {
  return withServerOptions(new Command("status"))
    .description("show the cluster's health, nodes and memory")
    .option("--json", "print JSON; with --watch, one line each time")
    .option("--watch", "show it again every second")
    .addHelpText(
      "after",
      `
TOLERATES is how many more node failures the keyspace would survive now. STORED is what it takes on
all nodes together, and VS 3 COPIES sets that against three times its payload of keys and values.
A + marks a count that leaves out partitions which are away or being rebuilt.
A keyspace that is being reshaped keeps its old TIER and PERSIST until the end.
A node can be rolled back to any release that supports the feature level.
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

async function watch(flags: StatusFlags): Promise<never> {
  const poll = new StatusPoll(flags, await administer(flags, "status", {}));
  let heardAt = new Date();
  let trouble: string | null = null;
  while (true) {
    const { status, server } = poll;
    const time = heardAt.toTimeString().slice(0, 8);
    if (process.stdout.isTTY && !flags.json) {
      const lines = describeStatus(status);
      await redraw(
        trouble === null
          ? [colors.dim(`${time}, from ${printable(server)}; Ctrl-C ends`), ...lines]
          : [colors.red(`out of date since ${time}: ${trouble}`), ...lines.map(faded)],
      );
    } else if (trouble !== null) await note(`weft: ${trouble}`);
    else {await print(
        ...flags.json ? [JSON.stringify(status)] : [time, ...describeStatus(status), ""],
      );}
    await delay(WATCH_MS);
    const failure = await poll.refresh();
    if (failure === null) heardAt = new Date();
    trouble = failure && printable(failure.message);
  }
}

function faded(line: string): string {
  return colors.dim(stripVTControlCharacters(line));
}

/** Cut to the window's size, or the health would scroll off its top. */
function redraw(lines: string[]): Promise<void> {
  const room = Math.max(2, (process.stdout.rows || Infinity) - 1);
  const more = colors.dim(`and ${lines.length - room + 1} more lines`);
  const shown = lines.length > room ? [...lines.slice(0, room - 1), more] : lines;
  const text = shown.map((line) => `${CLEAR_LINE}${line}\n`).join("");
  return write(`${HOME}${NO_WRAP}${text}${WRAP}${CLEAR_BELOW}`);
}

function describeStatus(status: ClusterStatus): string[] {
  const { health, nodes, keyspaces, repair, warnings } = status;
  const color = { healthy: colors.green, degraded: colors.yellow, unavailable: colors.red }[health];
  const upCount = nodes.filter((node) => node.state !== "down").length;
  const coordinator = status.coordinator ?? "unreachable";
  // Only the coordinator hears of sizes. A zero in their place would look like lost data.
  const isMeasured = status.coordinator !== null;
  const lines = [
    `${colors.bold(color(health))}: ${upCount} of ${counted(nodes.length, "node")} up, ` +
    `map ${status.epoch}, coordinator ${printable(coordinator)}`,
    [`feature level ${status.level}`, ...status.coordinators.map(describeCoordinator)].join("; "),
  ];
  if (repair !== null) lines.push(describeRepair(repair));
  return [
    ...lines,
    ...describeReshapes(keyspaces),
    ...warnings.map((warning) => `${colors.yellow("warning")}: ${printable(warning)}`),
    "",
    ...table(
      "lllrrrrl",
      ["NODE", "STATE", "ZONE", "PID", "PRIMARIES", "BACKUPS", "MEMORY", "VERSION"],
      nodes.map((node) => nodeRow(node, isMeasured)),
    ),
    "",
    ...table(
      "llllrrrr",
      ["KEYSPACE", "TIER", "PERSIST", "TOLERATES", "KEYS", "PAYLOAD", "STORED", "VS 3 COPIES"],
      keyspaces.map((keyspace) => keyspaceRow(keyspace, isMeasured)),
    ),
  ];
}

function describeRepair(repair: RepairStatus): string {
  const { groupsLeft, groupsTotal, groupsWaiting = 0, bytesPerSecond, secondsLeft } = repair;
  const time = secondsLeft === null
    ? "time left not known yet"
    : `${formatSeconds(secondsLeft)} left`;
  return `repair: ${groupsTotal - groupsLeft} of ${counted(groupsTotal, "group")} done, ` +
    `${formatBytes(bytesPerSecond)}/s, ` +
    (groupsWaiting > 0 ? `${formatCount(groupsWaiting)} waiting for memory` : time);
}

function describeCoordinator({ address, version }: ProcessStatus, index: number): string {
  const who = index === 0 ? "the coordinator" : `standby ${address}`;
  return printable(`${who} runs ${version ?? "an unknown version"}`);
}

function nodeRow(node: NodeStatus, isMeasured: boolean): string[] {
  const color = { up: colors.green, down: colors.red, draining: colors.yellow, idle: colors.dim };
  return [
    printable(node.address),
    node.slow && node.state === "up" ? colors.yellow("slow") : color[node.state](node.state),
    printable(node.zone) || "-",
    `${node.pid}`,
    `${node.primaries}`,
    `${node.backups}`,
    node.state === "down" || !isMeasured
      ? "-"
      : `${formatBytes(node.memoryBytes)} of ${formatBytes(node.maxMemoryBytes)}`,
    printable(node.version ?? "-"),
  ];
}

function keyspaceRow(keyspace: KeyspaceStatus, isMeasured: boolean): string[] {
  const more = keyspace.undercounted ? "+" : "";
  const sizes = [
    formatCount(keyspace.keys) + more,
    formatBytes(keyspace.payloadBytes) + more,
    formatBytes(keyspace.storedBytes),
    keyspace.undercounted ? "-" : describeSaving(keyspace),
  ];
  return [
    printable(keyspace.name),
    describeTier(keyspace),
    keyspace.persist,
    describeTolerance(keyspace),
    ...isMeasured ? sizes : sizes.map(() => "-"),
  ];
}

function describeSaving(
  { payloadBytes, storedBytes }: Pick<KeyspaceStatus, "payloadBytes" | "storedBytes">,
): string {
  return payloadBytes === 0 ? "-" : `${(storedBytes / (3 * payloadBytes)).toFixed(2)}x`;
}

function describeTolerance(keyspace: KeyspaceStatus): string {
  const { tolerates, tolerate, unavailablePartitions, partitions } = keyspace;
  if (unavailablePartitions > 0) {
    const of = keyspace.reshape ? "" : ` of ${partitions}`;
    return colors.red(`${unavailablePartitions}${of} partitions unavailable`);
  }
  return tolerates < tolerate ? colors.yellow(`${tolerates} of ${tolerate}`) : `${tolerates}`;
}
