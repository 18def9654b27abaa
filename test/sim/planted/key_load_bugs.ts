/** Storing many keys at once, for an import. */
import type { Bug } from "./plant.ts";

const FILE = "commands/families/key_loads.ts";

export const KEY_LOAD_BUGS: Bug[] = [
  {
    rule: "a pack runs only far from a limit on memory",
    file: FILE,
    text: "> execution.updater.unclaimedBytes",
    replacement: "> Infinity",
    caughtBy: "packed keys are refused",
  },
  {
    rule: "a pack names all its keys",
    file: FILE,
    text: "keys: { first: 1, last: -1, step: 3 },",
    replacement: "",
    caughtBy: "spans partitions",
  },
  {
    rule: "a pack's collections get their expiry",
    file: FILE,
    text: "execution.writer.annotate(record, expiresAtMs, 0);",
    replacement: "",
    caughtBy: "packed keys replace",
  },
];
