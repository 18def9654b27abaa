/** What outlives a process: its files, and a cluster that is upgraded. */
import { type Bug, RANDOM_RUN } from "./plant.ts";

export const LIFETIME_BUGS: Bug[] = [
  // On disk.
  {
    rule: "a delta is never replayed twice",
    file: "persistence/log/restored_group.ts",
    text: "this.loadThrough(serial - 1)",
    replacement: "this.loadThrough(Infinity)",
    caughtBy: RANDOM_RUN,
  },
  {
    rule: "a checkpoint waits for the log",
    file: "persistence/log/checkpoint.ts",
    text: "journal.syncedSerial < manifest.endSerial",
    replacement: "false",
    caughtBy: "while the log lags behind a checkpoint",
  },
  {
    rule: "a log is trimmed only below what all have synced",
    file: "persistence/log/checkpoint.ts",
    text: "one.replica.commit < positions[index]",
    replacement: "false",
    caughtBy: "leaves enough to level it",
  },
  {
    rule: "sync waits for every member's disk",
    file: "replication/primary/stream.ts",
    text: "if (synced < commit) commit = synced",
    replacement: "void synced",
    caughtBy: "the slowest backup's disk",
  },

  // Upgrades.
  {
    rule: "the higher level wins over the higher epoch",
    file: "placement/map.ts",
    text: "levelOf(a) === levelOf(b)",
    replacement: "true",
    caughtBy: "never lowers the level",
  },
  {
    rule: "the level waits for a node that is down",
    file: "coordinator/drafting/upgrades.ts",
    text: 'node.state === "gone" ||',
    replacement: 'node.state !== "up" ||',
    caughtBy: "refused while any node is behind",
  },
  {
    rule: "the level waits for a standby",
    file: "coordinator/coordinator.ts",
    text: ", ...this.#standbys.all",
    replacement: "",
    caughtBy: "refused while a standby is behind",
  },
  {
    rule: "an older node is told why it is refused",
    file: "coordinator/nodes/node_links.ts",
    text: "map && this.#levelRefusal(map, session.identity)",
    replacement: "null",
    caughtBy: "an older node is refused",
  },
  {
    rule: "nodes refuse an older coordinator",
    file: "link/coordinator_link.ts",
    text: "release, levelOf(map))",
    replacement: "release, 1)",
    caughtBy: "nodes refuse an older coordinator",
  },
  {
    rule: "a higher level starts a new log file",
    file: "persistence/log/journal.ts",
    text: "this.level > this.#writtenLevel",
    replacement: "false",
    caughtBy: "until the level rises",
  },
  {
    rule: "a newcomer must share a link version with every member",
    file: "coordinator/nodes/node_links.ts",
    text: "map && linkRefusal(map, identity)",
    replacement: "null",
    caughtBy: "shares no link version",
  },
];
