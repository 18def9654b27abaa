/** How failover and repair keep within a node's memory. */
import type { Bug } from "./plant.ts";

export const ROOM_BUGS: Bug[] = [
  {
    rule: "a group decodes whole only in its turn",
    file: "repair/turns.ts",
    text: "fits && turn.canRun()",
    replacement: "turn.canRun()",
    caughtBy: "too large to decode",
  },
  {
    rule: "decoding for requests keeps within the limit",
    file: "repair/decode.ts",
    text: "!turns.mayDemand(decodedBytes(range, replicas))",
    replacement: "false",
    caughtBy: "too large to decode",
  },
  {
    rule: "what was decoded for requests is forgotten",
    file: "repair/demanded_chunks.ts",
    text: "store.forgetDecoded(arena, first)",
    replacement: "void store",
    caughtBy: "too large to decode",
  },
  {
    rule: "a chunk that took new records is never forgotten",
    file: "storage/store.ts",
    text: "!isInherited || ",
    replacement: "chunk >= target.chunkCount || ",
    caughtBy: "takes new keys while it waits",
  },
  {
    rule: "requests alone do not make a column whole",
    file: "repair/decode.ts",
    text: "store.setProvisional(!this.#turn.isGranted);",
    replacement: "",
    caughtBy: "no coordinator lets it drop parity",
  },
  {
    rule: "a large value is not forgotten while it arrives",
    file: "repair/turns.ts",
    text: "this.#demanded.keep(turn, range);",
    replacement: "",
    caughtBy: "kept until it is whole",
  },
  {
    rule: "an heir takes a column that cannot be decoded whole",
    file: "repair/fetch_answers.ts",
    text: "want !== null && view.lacks(",
    replacement: "false && view.lacks(",
    caughtBy: "too large to decode",
  },
  {
    rule: "parity is dropped once it has been used",
    file: "coordinator/moves.ts",
    text: "ready && leads(group, node) &&",
    replacement: "false &&",
    caughtBy: "full nodes lose two",
  },
  {
    rule: "a second decoded column moves to a node with only parity",
    file: "coordinator/moves.ts",
    text: "if (taker !== undefined)",
    replacement: "if (false)",
    caughtBy: "full nodes lose two",
  },
  {
    rule: "a copy's room is reserved",
    file: "coordinator/room.ts",
    text: "bytes === 0 || load.heldBytes",
    replacement: "true || load.heldBytes",
    caughtBy: "does not fit waits",
  },
  {
    rule: "seats pass from a node that a hash tag fills",
    file: "coordinator/moves.ts",
    text: "relieveNodes(room);",
    replacement: "",
    caughtBy: "hash tag",
  },
  {
    rule: "a load from disk waits for caches to shrink",
    file: "persistence/spool/load_queue.ts",
    text: "!this.#tools.turns.mayCopy(window * RUN_BUFFER_BYTES)",
    replacement: "false",
    caughtBy: "gives way to a load",
  },
];
