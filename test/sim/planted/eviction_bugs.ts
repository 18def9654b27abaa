import type { Bug } from "./plant.ts";

const GATE = "replication/primary/write_gate.ts";
const SHRINKER = "replication/primary/shrinker.ts";

export const EVICTION_BUGS: Bug[] = [
  {
    rule: "memory: a slice waits while a node is stopped",
    file: GATE,
    text: "isStopped(partition) || lacksRoom",
    replacement: "lacksRoom",
    caughtBy: "gives way to a keyspace that does not evict",
  },
  {
    rule: "memory: a large transaction takes its memory in slices",
    file: GATE,
    text: "!stages && isLarge",
    replacement: "false",
    caughtBy: "do not overshoot together",
  },
  {
    rule: "memory: a write that adds nothing always runs",
    file: GATE,
    text: "addedBytes > 0 || cost.needsSpace",
    replacement: "true",
    caughtBy: "every write that adds nothing",
  },
  {
    rule: "memory: a value that can never fit evicts nothing",
    file: GATE,
    text: "isLarge ? grownBytes + oldBytes : 0",
    replacement: "0",
    caughtBy: "cannot succeed evicts nothing",
  },
  {
    rule: "memory: a cache shrinks for its followers",
    file: SHRINKER,
    text: "keyCount > 0 && pressureOf(this.#partition)",
    replacement: "keyCount > 0 && this.#partition.context.pressure",
    caughtBy: "shrinks for a backup",
  },
  {
    rule: "memory: what a round frees is given back before the next",
    file: SHRINKER,
    text: "if (store.isSurveyed) writer.squeeze(this.#isThorough);",
    replacement: "",
    caughtBy: "shortage costs little",
  },
  {
    rule: "memory: a large key is evicted only in proportion",
    file: SHRINKER,
    text: "bytes / env.random()",
    replacement: "Infinity",
    caughtBy: "seldom evict large values",
  },
  {
    rule: "memory: parity is given back as soon as its columns shrink",
    file: "node/upkeep.ts",
    text: "owner.tidy();",
    replacement: ";",
    caughtBy: "shrinks for a backup",
  },
  {
    rule: "memory: a promoted backup writes no space that it has not surveyed",
    file: "storage/records/extents.ts",
    text: "if (oldEnd < this.#floor) return Infinity;",
    replacement: "",
    caughtBy: "in place before its survey",
  },
  {
    rule: "memory: a value that moves as it grows is given slack",
    file: "storage/records/edit.ts",
    text: "length + (length >> 2)",
    replacement: "length",
    caughtBy: "ship what they change",
  },
  {
    rule: "memory: a write that waits for memory does not keep reads from their chunks",
    file: "replication/primary/primary.ts",
    text: "return Run.AwaitsMemory;",
    replacement: "return Run.AwaitsKey;",
    caughtBy: "leave reads their turn",
  },
];
