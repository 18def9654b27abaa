/** How a group gets over the loss of a member. */
import { type Bug, RANDOM_RUN } from "./plant.ts";

export const REPAIR_BUGS: Bug[] = [
  // Promotion and decoding.
  {
    rule: "a promotion waits out leases",
    file: "replication/primary/promotion.ts",
    text: " && fence()",
    replacement: "",
    caughtBy: "waits out the lease",
  },
  {
    rule: "disk backups wait out leases",
    file: "persistence/spool/spool_backup.ts",
    text: "return this.#fence()",
    replacement: "return true",
    caughtBy: "in their successor's place",
  },
  {
    rule: "tails are levelled",
    file: "replication/primary/promotion.ts",
    text: " && stream.allAnswered",
    replacement: "",
    caughtBy: "tails are levelled",
  },
  {
    rule: "a chunk is decoded before it is used",
    file: "replication/primary/primary.ts",
    text: "needsChunks(execution, op, want)",
    replacement: "false",
    caughtBy: "decoded before it is written",
  },
  {
    rule: "requested chunks are decoded first",
    file: "repair/decode.ts",
    text: "this.#gathers < URGENT_MAX",
    replacement: "false",
    caughtBy: "served long before",
  },
  {
    rule: "chunks are combined only at equal positions",
    file: "repair/gather.ts",
    text: "replayOnto(update,",
    replacement: "void (update,",
    caughtBy: "at equal positions",
  },
  {
    rule: "a gather waits for the newest piece's updates",
    file: "repair/gather.ts",
    text: " || isBehind(gather)",
    replacement: "",
    caughtBy: RANDOM_RUN,
  },
  {
    rule: "one node decodes all of a group's columns",
    file: "coordinator/drafting/failover.ts",
    text: "decoder?.node ??",
    replacement: "",
    caughtBy: "decoded together while written",
  },

  // Copies and returns.
  {
    rule: "a copy counts only once committed",
    file: "replication/replica.ts",
    text: "this.commit >= this.copiedAt",
    replacement: "true",
    caughtBy: "what it copied is committed",
  },
  {
    rule: "a primary waits on a joining backup",
    file: "replication/primary/stream.ts",
    text: "follower.isCounted = true;",
    replacement: "",
    caughtBy: "before it hears that it counts",
  },
  {
    rule: "a change of primary restarts an add",
    file: "coordinator/drafting/draft.ts",
    text: "(backup) => backup.ready",
    replacement: "() => true",
    caughtBy: RANDOM_RUN,
  },
  {
    rule: "a return takes what has changed",
    file: "replication/follower/baseline.ts",
    text: "arena.changedAt(chunk) > mark",
    replacement: "false",
    caughtBy: "only the chunks that changed",
  },
  {
    rule: "a return takes nothing more",
    file: "replication/follower/baseline.ts",
    text: "arena.changedAt(chunk) > mark",
    replacement: "true",
    caughtBy: "only the chunks that changed",
  },
  {
    rule: "a return takes what its own tail touched",
    file: "replication/follower/baseline.ts",
    text: "view.changedAt(chunk) <= mark",
    replacement: "true",
    caughtBy: "that it alone made",
  },
  {
    rule: "a reborn partition shares no history",
    file: "replication/held_group.ts",
    text: "replica.bornAtMs !== bornAtMs ||",
    replacement: "",
    caughtBy: "bring no old value back",
  },
  {
    rule: "a busy source is not copied flat out",
    file: "repair/fetch_answers.ts",
    text: "pauseMs > 0 &&",
    replacement: "false &&",
    caughtBy: "a busy source paces",
  },
  {
    rule: "an update is checked before it is applied",
    file: "storage/store_follower.ts",
    text: "const count = this.#parse(store.row, update, start, end);",
    replacement: `let count;
      try {
        count = this.#parse(store.row, update, start, end);
      } catch (error) {
        const first = new Change().read(update, start);
        if (first < end) this.apply(store, parity, column, update, start, first, position);
        throw error;
      }`,
    caughtBy: "malformed frames",
  },
];
