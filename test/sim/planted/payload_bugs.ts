/** DUMP and RESTORE. */
import type { Bug } from "./plant.ts";

const RANDOM_COLLECTIONS = "collections keep every promise in random runs";

export const PAYLOAD_BUGS: Bug[] = [
  {
    rule: "a payload replaces a key only with REPLACE",
    file: "commands/families/payloads.ts",
    text: "if (isTaken && !replaces)",
    replacement: "if (false)",
    caughtBy: RANDOM_COLLECTIONS,
  },
  {
    rule: "a payload has its stream's pending entries",
    file: "commands/types/payloads/writer.ts",
    text: "for (const group of groups) writeGroup(out, group);",
    replacement: "out.bytes[out.length - 1] = 0;",
    caughtBy: RANDOM_COLLECTIONS,
  },
  {
    rule: "a payload's collection is measured",
    file: "commands/measure.ts",
    text: "if (handler.call?.grows) addCollectionGrowth(execution, op, cost);",
    replacement: "",
    caughtBy: "a payload with a set",
  },
  {
    rule: "a payload's collection is measured as it expands",
    file: "commands/families/payloads.ts",
    text:
      "return collectionOf(execution, new PayloadValue(execution, payload))?.byteCount ?? null;",
    replacement: "return 0;",
    caughtBy: "short payloads that expand",
  },
  {
    rule: "a payload's string is measured as it expands",
    file: "rdb/payload.ts",
    text: "input.length();\n    return length",
    replacement: "return length",
    caughtBy: "a payload with a compressed string",
  },
  {
    rule: "a payload's expiry is measured",
    file: "commands/families/payloads.ts",
    text: "annotate: planExpiry,",
    replacement: "",
    caughtBy: "a payload that adds only an expiry",
  },
  {
    rule: "a payload asks for its work before its first change",
    file: "commands/families/payloads.ts",
    text: "work.require(collection?.cost ?? value.string.length / STEP_BYTES);",
    replacement: "",
    caughtBy: "a payload that lies or is too much",
  },
];
