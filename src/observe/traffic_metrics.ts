/** The metrics of what has become of one node's own clients' operations. */
import {
  type CommandTime,
  FAILURE_CAUSES,
  type KeyspaceTraffic,
  type NodeTraffic,
} from "../../protocol/traffic.ts";
import type { Exposition, Samples } from "./exposition.ts";

export function addTraffic(out: Exposition, traffic: NodeTraffic): void {
  const byKeyspace = (count: (keyspace: KeyspaceTraffic) => number): Samples =>
    traffic.keyspaces.map((keyspace) => [{ keyspace: keyspace.name }, count(keyspace)]);
  const byCommand = (figure: (time: CommandTime) => number): Samples =>
    traffic.slowestCommands.map((time) => [
      { protocol: time.protocol, command: time.name },
      figure(time),
    ]);
  out.counter(
    "weft_failed_operations_total",
    "Operations that the cluster refused or could not answer.",
    FAILURE_CAUSES.map((cause) => [
      { cause: cause.replace(/[A-Z]/g, "_$&").toLowerCase() },
      traffic.failures[cause] ?? 0,
    ]),
  );
  out.counter("weft_hits_total", "Keys that reads found.", byKeyspace(({ hits }) => hits));
  out.counter("weft_misses_total", "Keys that reads did not find.", byKeyspace((of) => of.misses));
  out.gauge(
    "weft_slow_command_calls",
    "Calls of the slowest commands in the last minute.",
    byCommand(({ calls }) => calls),
  );
  out.gauge(
    "weft_slow_command_mean_seconds",
    "Their mean time.",
    byCommand(({ calls, totalUs }) => totalUs / calls / 1e6),
  );
  out.gauge(
    "weft_slow_command_max_seconds",
    "Their longest time.",
    byCommand(({ longestUs }) => longestUs / 1e6),
  );
}
