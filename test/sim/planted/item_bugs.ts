/** memcached's items, and the read that turns into a write when it wins. */
import type { Bug } from "./plant.ts";

const IN_RANDOM_RUNS = "items keep their promises";

export const ITEM_BUGS: Bug[] = [
  {
    rule: "a retried read finds the outcome of its win",
    file: "replication/primary/primary.ts",
    text: "if (!hasWritten && !escalation!",
    replacement: "if (!escalation!",
    caughtBy: "a stale item's win takes effect once",
  },
  {
    rule: "a read that may win has an identity",
    file: "node/router.ts",
    text: "if (op.handler.mayWrite) this.#identify",
    replacement: "if (op.handler.writes) this.#identify",
    caughtBy: "an absent item's win takes effect once",
  },
  {
    rule: "a read that may win waits for its connection's earlier reads",
    file: "node/read_order.ts",
    text: "!op.handler.mayWrite",
    replacement: "!op.handler.writes",
    caughtBy: "the item that a later mg creates",
  },
  {
    rule: "a win is never read again",
    file: "frontend/window.ts",
    text: "(op.result.marks & Mark.Won) !== 0",
    replacement: "false",
    caughtBy: "a win is kept",
  },
  {
    rule: "a claimed item has no second winner",
    file: "commands/families/item_reads.ts",
    text: "record.extension !== 0 || record.marks & Mark.Claimed",
    replacement: "record.extension !== 0",
    caughtBy: IN_RANDOM_RUNS,
  },
  {
    rule: "a stale mark comes with a new version",
    file: "commands/families/item_reads.ts",
    text: "ItemOption.Invalidate) annotations.version = execution",
    replacement: "ItemOption.Invalidate) annotations.version ||= execution",
    caughtBy: IN_RANDOM_RUNS,
  },
  {
    rule: "marks need their feature level",
    file: "commands/execute.ts",
    text: "flags & Flag.MayMark",
    replacement: "false",
    caughtBy: "only marks raise the level",
  },
];
