/** Long replies, their outcomes, and the work that commands may do in a turn. */
import type { Bug } from "./plant.ts";

export const LONG_COMMAND_BUGS: Bug[] = [
  {
    rule: "a long outcome is sent to the backups",
    file: "replication/outcomes.ts",
    text: "? Infinity : EARLY_BYTES_MAX",
    replacement: "? EARLY_BYTES_MAX : EARLY_BYTES_MAX",
    caughtBy: "a large pop survives a failover",
  },
  {
    rule: "a long outcome's length takes more than two bytes",
    file: "replication/replica.ts",
    text: "if (length >= LONG_OUTCOME) out.u32(length);",
    replacement: "",
    caughtBy: "a large pop survives a failover",
  },
  {
    rule: "a long outcome goes into a copy",
    file: "replication/outcomes.ts",
    text: "this.#hasLong ? this.#long.of(this) : []",
    replacement: "[]",
    caughtBy: "a large pop survives a hand-over",
  },
  {
    rule: "a long outcome from disk is as young as its node",
    file: "replication/long_outcomes.ts",
    text: "nowMs - (this.#startMs ??= nowMs)",
    replacement: "nowMs",
    caughtBy: "a large pop survives a restart",
  },
  {
    rule: "a long outcome outlasts its partition's table",
    file: "replication/outcomes.ts",
    text: "at < 0\n      ? this.#dropped.covers(request.origin, request.stamp)",
    replacement: "at < 0 ? false",
    caughtBy: "outlasts thousands of later writes",
  },
  {
    rule: "a long read goes in slices",
    file: "commands/rows/long_replies.ts",
    text: "if (mayPause && work.spent > SLICE_COST) throw PAUSE;",
    replacement: "",
    caughtBy: "a huge read sees one state",
  },
  {
    rule: "a long read whose key has gone starts again",
    file: "commands/rows/long_replies.ts",
    text: "if (count === 0) return;",
    replacement: "",
    caughtBy: "a huge read whose key",
  },
  {
    rule: "a long pipeline waits for the next turn",
    file: "commands/execute.ts",
    text: "execution.turnCost += execution.work.spent;",
    replacement: "",
    caughtBy: "spread over turns",
  },
  {
    rule: "a long pipeline lets other partitions go first",
    file: "node/node.ts",
    text: "if (spender !== null && stalled.delete(spender)) stalled.add(spender);",
    replacement: "",
    caughtBy: "spread over turns",
  },
  {
    rule: "a long transaction has one work limit",
    file: "commands/transaction.ts",
    text: "const stepResult = new Result();",
    replacement: "const stepResult = new Result();\nexecution.work.spent = 0;",
    caughtBy: "over the work limit",
  },
];
