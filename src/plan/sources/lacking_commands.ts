/** The commands that a Redis has run and Weft would refuse. */
import { Command, CommandError, wordsOf } from "../../commands/mod.ts";
import { findCommand } from "../../frontend/resp/mod.ts";

export interface LackingCommand {
  /** In lower case. A subcommand's is as in `client|id`. */
  name: string;
  calls: number;
}

/** The tables have a row for each, which only says why it cannot be done, or cannot be turned on. */
const REFUSED_BY_ROW = new Set([
  "client|no-evict",
  "client|tracking",
  "config|rewrite",
  "latency|graph",
  "latency|histogram",
  "object|idletime",
]);

/** What replicas, Sentinel and a cluster's own upkeep send, and what this sampling does. */
const NOISE = new Set(
  `failover psync replconf replicaof restore-asking slaveof sync config|rewrite
  cluster|addslots cluster|addslotsrange cluster|bumpepoch cluster|delslots cluster|delslotsrange
  cluster|failover cluster|forget cluster|meet cluster|replicate cluster|reset cluster|saveconfig
  cluster|set-config-epoch cluster|setslot cluster|syncslots
  client|no-touch hpttl`.split(/\s+/),
);

const NO_SUBCOMMAND = /unknown subcommand|is not supported/;

/** From the fields of each server's `INFO commandstats`, the most used first. */
export function lackingCommandsOf(servers: Map<string, string>[]): LackingCommand[] {
  const counts = new Map<string, number>();
  for (const [field, figures] of servers.flatMap((fields) => [...fields])) {
    if (!field.startsWith("cmdstat_")) continue;
    const name = field.slice("cmdstat_".length).toLowerCase();
    counts.set(name, (counts.get(name) ?? 0) + Number(/\bcalls=(\d+)/.exec(figures)?.[1] ?? 0));
  }
  return [...counts].map(([name, calls]) => ({ name, calls }))
    .filter(({ name, calls }) => calls > 0 && !NOISE.has(name) && isLacking(name))
    .sort((a, b) => b.calls - a.calls);
}

export function isLacking(name: string): boolean {
  const words = wordsOf(name.split("|"));
  const command = findCommand(words, 0);
  if (command === null || REFUSED_BY_ROW.has(name)) return true;
  if (words.count === 1) return false;
  if (!(command instanceof Command)) return command.subcommands.every((one) => one.name !== name);
  try {
    command.checkSyntax?.(words);
    return false;
  } catch (error) {
    if (error instanceof CommandError) return NO_SUBCOMMAND.test(error.message);
    throw error;
  }
}
