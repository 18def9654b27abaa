/** The traffic figures, and `weft top`. */
import type { Bug } from "./plant.ts";

export const TOP_BUGS: Bug[] = [
  {
    rule: "a store that is being rebuilt is not searched",
    file: "node/big_keys.ts",
    text: " || !store.isWhole",
    replacement: "",
    caughtBy: "top: what is being rebuilt",
  },
  {
    rule: "a search passes over the copies that a reshape has made",
    file: "node/big_keys.ts",
    text: "!hasSlot(query, slotOf(key, keyStart, keyStart + keyLength))",
    replacement: "false",
    caughtBy: "top: each key counts once",
  },
  {
    rule: "a search goes in slices",
    file: "node/big_keys.ts",
    text: "work.spent < SLICE_WORK",
    replacement: "true",
    caughtBy: "top: a search goes in slices",
  },
  {
    rule: "a search passes over expired keys",
    file: "node/big_keys.ts",
    text: "expiresAtMs <= expiredByMs",
    replacement: "false",
    caughtBy: "top: a key that has expired",
  },
  {
    rule: "slots whose search has failed are tried under a newer map",
    file: "top/big_keys.ts",
    text: "yield* survey.refresh();",
    replacement: "",
    caughtBy: "top: a failover in the middle",
  },
  {
    rule: "slots that were not searched are reported",
    file: "top/big_keys.ts",
    text: "scannedKeys: search.scannedKeys, skipped }",
    replacement: "scannedKeys: search.scannedKeys, skipped: [] }",
    caughtBy: "top: random runs",
  },
  {
    rule: "a sample takes only the keyspaces that may be read",
    file: "frontend/x253/inspection.ts",
    text: "samples.start(allowed,",
    replacement: "samples.start(ids,",
    caughtBy: "top: no key is shown",
  },
  {
    rule: "a search needs the right to read",
    file: "frontend/x253/inspection.ts",
    text: "Access.Read)",
    replacement: "Access.None)",
    caughtBy: "top: no key is shown",
  },
  {
    rule: "a sample that nobody ends runs out",
    file: "node/traffic/samples.ts",
    text: "this.#context.nowMs >= sample.untilMs",
    replacement: "false",
    caughtBy: "top: sampling ends by itself",
  },
  {
    rule: "a sampled key stands for those that were passed over",
    file: "node/traffic/samples.ts",
    text: "this.#writes, this.#stride)",
    replacement: "this.#writes, 1)",
    caughtBy: "top: a busy node",
  },
  {
    rule: "a dropped keyspace's hits stay in the node's total",
    file: "node/traffic/meter.ts",
    text: "this.#unnamed.misses += misses;",
    replacement: "",
    caughtBy: "traffic: every protocol's reads",
  },
];
