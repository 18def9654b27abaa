import type { Bug } from "./plant.ts";

const GATE = "replication/primary/write_gate.ts";
const PRIMARY = "replication/primary/primary.ts";
const ENLARGES = "refuses whatever enlarges a record";

export const ACCOUNTING_BUGS: Bug[] = [
  {
    rule: "accounting: a read that stamps a version is charged",
    file: PRIMARY,
    text: "op.request.flags & Flag.WithVersion",
    replacement: "false",
    caughtBy: ENLARGES,
  },
  {
    rule: "accounting: a version makes its own room in a cache",
    file: GATE,
    text: "this.#makeRoom(addedBytes, execution.record.entry.hash);",
    replacement: "",
    caughtBy: "versions make their own room",
  },
  {
    rule: "accounting: client flags are charged",
    file: "commands/families/strings.ts",
    text: "annotations.clientFlags = request.clientFlags;",
    replacement: "",
    caughtBy: ENLARGES,
  },
  {
    rule: "accounting: an expiry is charged",
    file: "commands/families/keys.ts",
    text: "annotations.expiresAtMs = newMs;",
    replacement: "",
    caughtBy: ENLARGES,
  },
  {
    rule: "accounting: a delayed flush is charged",
    file: "commands/families/walks.ts",
    text: "cost.addAnnotations(record, annotations);",
    replacement: "",
    caughtBy: ENLARGES,
  },
  {
    rule: "accounting: a later step is charged for its expiry",
    file: "commands/measure.ts",
    text: "!gainsAnnotations || ",
    replacement: "true || ",
    caughtBy: ENLARGES,
  },
  {
    rule: "accounting: a move before the survey is charged",
    file: GATE,
    text: " || cost.needsSpace",
    replacement: "",
    caughtBy: "moves before the survey",
  },
  {
    rule: "accounting: a record that grows is charged whole",
    file: "storage/write_cost.ts",
    text: "if (size > old.size) this.#recordBytes += size;",
    replacement: "",
    caughtBy: "moves before the survey",
  },
  {
    rule: "accounting: a shortened value keeps its extent",
    file: "storage/records/leader.ts",
    text: "!hasExtent || ",
    replacement: "true || ",
    caughtBy: "stays where it lies",
  },
  {
    rule: "accounting: a shortened record keeps its address",
    file: "storage/records/leader.ts",
    text: "size < oldSize",
    replacement: "false",
    caughtBy: "stays where it lies",
  },
  {
    rule: "accounting: reads pass the writes behind a large one",
    file: PRIMARY,
    text: "return Run.AwaitsLargeWrite;",
    replacement: "return Run.AwaitsPartition;",
    caughtBy: "lets reads pass",
  },
  {
    rule: "accounting: a new write follows those that were held back",
    file: "replication/primary/backlog.ts",
    text: "this.#heldWrites.size > 0",
    replacement: "false",
    caughtBy: "held back keep their order",
  },
  {
    rule: "accounting: a stuck large write is refused",
    file: GATE,
    text: "stuckMs < STOPPED_MS_MAX",
    replacement: "true",
    caughtBy: "lets reads pass",
  },
  {
    rule: "accounting: a node that stays stopped refuses growth",
    file: GATE,
    text: "nowMs - this.#stoppedSinceMs < STOPPED_MS_MAX",
    replacement: "true",
    caughtBy: "refuses new keys soon",
  },
  {
    rule: "accounting: link version 1 hears of no stop",
    file: "link/peer.ts",
    text: "Math.min(pressure, Pressure.Over)",
    replacement: "pressure",
    caughtBy: "no pressure that it lacks",
  },
  {
    rule: "accounting: link version 1 sets a cache no bound",
    file: "replication/primary/admission.ts",
    text: 'keyspace.evict === "lru" && peer.version === 1',
    replacement: "false",
    caughtBy: "large value over link version 1",
  },
  {
    rule: "accounting: a large write pauses for link version 1",
    file: GATE,
    text: " || isOlderPeerOver(partition)",
    replacement: "",
    caughtBy: "large value over link version 1",
  },
  {
    rule: "accounting: a parity is trimmed once for each resize",
    file: "node/upkeep.ts",
    text: "untrimmed.clear();",
    replacement: "",
    caughtBy: "trims no parity",
  },
];
