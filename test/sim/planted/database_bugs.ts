/** Database numbers, and the figures that Redis's tools read. */
import type { Bug } from "./plant.ts";

export const DATABASE_BUGS: Bug[] = [
  {
    rule: "a database reads as empty only under a recent map",
    file: "frontend/resp/client/databases.ts",
    text: "!isRecent &&",
    replacement: "false &&",
    caughtBy: "has missed the making of one",
  },
  {
    rule: "each read of a missing database asks the coordinator anew",
    file: "frontend/resp/client/databases.ts",
    text: "this.#answeredCount > askedBefore",
    replacement: "this.#answeredCount > 0",
    caughtBy: "nodes that are cut off together",
  },
  {
    rule: "a database is empty to no client that could have seen a write to it",
    file: "link/peers.ts",
    text: "this.#up.every((peer) => peer.leaseUntilMs > this.#context.nowMs)",
    replacement: "true",
    caughtBy: "has missed the making of one",
  },
  {
    rule: "racing first writes make one database",
    file: "coordinator/drafting/keyspaces.ts",
    text: "1, DATABASE_MAX))) return;",
    replacement: "1, DATABASE_MAX))) number;",
    caughtBy: "first writes race",
  },
  {
    rule: "a watch follows its database once that is made",
    file: "frontend/resp/client/client.ts",
    text: "watch.keyspace = keyspace.id;",
    replacement: "watch;",
    caughtBy: "a watch outlasts",
  },
  {
    rule: "a read that waits makes its database",
    file: "frontend/resp/admission.ts",
    text: " || Boolean(command.blocks?.(words))",
    replacement: "",
    caughtBy: "every kind of command",
  },
  {
    rule: "only a login that may write every keyspace makes a database",
    file: "frontend/resp/client/databases.ts",
    text: "rights.access(EVERY_KEYSPACE) !== Access.Write",
    replacement: "false",
    caughtBy: "only a login that may write",
  },
  {
    rule: "a dropped keyspace's number is not given out again",
    file: "placement/databases.ts",
    text: "map.highestDroppedNumber ?? 0",
    replacement: "0",
    caughtBy: "goes to no keyspace unasked",
  },
  {
    rule: "a partition that is being rebuilt keeps its last count of keys",
    file: "node/key_census.ts",
    text: "Number(store.isWhole && store.isSurveyed)",
    replacement: "1",
    caughtBy: "through a failover in all-encoding",
  },
  {
    rule: "INFO does not wait again for a node that is late",
    file: "node/key_census.ts",
    text: "if (this.#owing.has(source)) return false;",
    replacement: "",
    caughtBy: "through a failover in replicate",
  },
  {
    rule: "a key that loses its expiry is no longer counted as expiring",
    file: "storage/records/leader.ts",
    text: "this.expiries.remove(old.expiresAtMs)",
    replacement: "old",
    caughtBy: "through a failover in replicate",
  },
  {
    rule: "a monitor sees only the keyspaces that it may read",
    file: "frontend/resp/commands/monitor.ts",
    text: "rights.access(keyspaceName) === Access.None",
    replacement: "false",
    caughtBy: "MONITOR shows commands",
  },
];
