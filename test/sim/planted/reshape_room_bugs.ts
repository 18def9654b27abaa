/** The memory that a reshape may take, and what status says of it. */
import { type Bug } from "./plant.ts";

const ROOM = "coordinator/reshaping/room.ts";

export const RESHAPE_ROOM_BUGS: Bug[] = [
  {
    rule: "room for a reshape: a group is held twice while it moves",
    file: ROOM,
    text: "forecast.copy(slots);\n    forecast.free(slots);",
    replacement: "forecast.free(slots);\n    forecast.copy(slots);",
    caughtBy: "the way there does not",
  },
  {
    rule: "room for a reshape: one that shrinks may fill a node further",
    file: ROOM,
    text: "? STOP_SHARE : FULL_SHARE",
    replacement: "? FULL_SHARE : FULL_SHARE",
    caughtBy: "a full cluster can shrink",
  },
  {
    rule: "room for a reshape: a batch waits until it fits",
    file: ROOM,
    text: "forecast.copy(slots);\n  return",
    replacement: "return",
    caughtBy: "has outgrown the room",
  },
  {
    rule: "room for a reshape: a cache that is to keep its keys needs it",
    file: ROOM,
    text: "{ ...source, evict: goal.evict }",
    replacement: "{ ...source }",
    caughtBy: "stop being one",
  },
  {
    rule: "room for a reshape: hybrid mirrors the keys",
    file: "coordinator/reshaping/sizes.ts",
    text: "RECORD_BYTES + keyBytes",
    replacement: "RECORD_BYTES",
    caughtBy: "foreseen for keys of 100 B",
  },
];
