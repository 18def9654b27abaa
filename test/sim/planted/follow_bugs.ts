/** Following a Redis. Most of these need `redis-server`. */
import type { Bug } from "./plant.ts";

const HELD = "held keys outlive their time";
const RANDOM = { caughtBy: "random writes arrive once", tests: "test/follow" };
const RESUMED = { caughtBy: "it resumes after a failover", tests: "test/follow" };

export const FOLLOW_BUGS: Bug[] = [
  {
    rule: "following: a command finds a held key",
    file: "commands/rows/execution.ts",
    text: "this.#updater?.expiryHeldUntilMs ?? 0",
    replacement: "0",
    caughtBy: HELD,
  },
  {
    rule: "following: maintenance spares a held key",
    file: "replication/primary/primary.ts",
    text: "wallMs < this.expiryHeldUntilMs ? 0 : wallMs",
    replacement: "wallMs",
    caughtBy: HELD,
  },
  {
    rule: "following: a key is copied again at exactly its offset",
    file: "transfer/follow/feed.ts",
    text: "this.#placed.push({ offset, copies, done })",
    replacement: "this.#placed.push({ offset: 0, copies, done })",
    ...RANDOM,
  },
  {
    rule: "following: what is made from a stale key is stale",
    file: "transfer/follow/applier.ts",
    text: "otherKeys !== null && stale.size > 0",
    replacement: "false",
    caughtBy: "a write with no answer",
    tests: "test/follow",
  },
  {
    rule: "following: expiry is held",
    file: "transfer/follow/target.ts",
    text: "      await this.#hold(keyspace);\n    } catch",
    replacement: "      keyspace.heldAtMs = Date.now();\n    } catch",
    ...RESUMED,
  },
  {
    rule: "following: a new snapshot starts from nothing",
    file: "transfer/follow/target.ts",
    text: "await this.flush(null);",
    replacement: "",
    ...RESUMED,
  },
  {
    rule: "following: a key of a migrating slot is copied again",
    file: "transfer/follow/applier.ts",
    text: "!this.#owner.isContested(request.slot)",
    replacement: "true",
    caughtBy: "every master is followed",
    tests: "test/follow",
  },
];
