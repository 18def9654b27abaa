import type { Bug } from "./plant.ts";

const PARTICIPANT = "replication/primary/participant.ts";
const PRIMARY = "replication/primary/primary.ts";
const ATTEMPT = "node/transactions/attempt.ts";
const SETTLING = "node/transactions/settling.ts";
const KILLED = "a transfer is whole or absent";
const RANDOM = "transactions are strictly serializable";

export const TRANSACTION_BUGS: Bug[] = [
  {
    rule: "a request for a locked key waits",
    file: "replication/primary/locks.ts",
    text: "return this.#isAnyLocked;",
    replacement: "return false;",
    caughtBy: RANDOM,
  },
  {
    rule: "a watch in any partition aborts a transaction",
    file: "commands/phases.ts",
    text: "return Status.ConditionFailed;",
    replacement: "continue;",
    caughtBy: RANDOM,
  },
  {
    rule: "a new primary takes up the intents",
    file: PRIMARY,
    text: "if (replica.intents !== null) this.#participate();",
    replacement: "",
    caughtBy: KILLED,
  },
  {
    rule: "the home records its decision",
    file: PARTICIPANT,
    text: "header.participants.length > 0",
    replacement: "false",
    caughtBy: KILLED,
  },
  {
    rule: "a dead node's transactions are settled at once",
    file: SETTLING,
    text: "< (isUp ? PATIENCE_MS : RETRY_MS)",
    replacement: "< PATIENCE_MS",
    caughtBy: KILLED,
  },
  {
    rule: "a transaction that the home has refused cannot commit",
    file: PARTICIPANT,
    text: "this.#replica.intents?.isRefused(header)",
    replacement: "false",
    caughtBy: "was given up cannot commit later",
  },
  {
    rule: "a second Finish gets the first one's results",
    file: PARTICIPANT,
    text: "!this.#replica.recall(request, result)",
    replacement: "true",
    caughtBy: "comes late for its Finish",
  },
  {
    rule: "a decision is forgotten only once no participant has the intent",
    file: SETTLING,
    text: "questions.every(isNo)",
    replacement: "true",
    caughtBy: "a decision is kept",
  },
  {
    rule: "a refused Commit leaves its identity to the next attempt",
    file: PRIMARY,
    text: "status !== Status.NotFound &&",
    replacement: "",
    caughtBy: "does not speak for a later one",
  },
  {
    rule: "a script waits for every lock, and takes them all",
    file: "replication/primary/locks.ts",
    text: "call.readsOtherKeys",
    replacement: "false",
    caughtBy: "locks the keys that it does not name",
  },
  {
    rule: "locks that are asked for at once are not waited for",
    file: ATTEMPT,
    text: "this.#prepare(part, PhaseOption.NoWait)",
    replacement: "this.#prepare(part, 0)",
    caughtBy: "want the same locks",
  },
  {
    rule: "a transaction gives up its later locks before it waits",
    file: ATTEMPT,
    text: "this.#release(parts.slice(first))",
    replacement: "this.#release([])",
    caughtBy: "want the same locks",
  },
  {
    rule: "a transaction that has its locks passes those that wait for them",
    file: "replication/primary/key_waiters.ts",
    text: "if (isPastLocks(op)) return lines;",
    replacement: "",
    caughtBy: "only requests for a locked key wait",
  },
  {
    rule: "no locked key expires",
    file: PRIMARY,
    text: "this.participant?.wallMs ?? this.context.wallMs",
    replacement: "this.context.wallMs",
    caughtBy: "was there when it was locked",
  },
  {
    rule: "steps run at the time of their Prepare",
    file: PARTICIPANT,
    text: "intent?.note.wallMs ?? execution.wallMs",
    replacement: "execution.wallMs",
    caughtBy: "was there when it was locked",
  },
  {
    rule: "steps draw the same numbers when they are rehearsed and when they run",
    file: PARTICIPANT,
    text: "header.stamp % 2 ** 31 + 1",
    replacement: "request.stamp % 2 ** 31 + 1",
    caughtBy: "the random steps before it",
  },
  {
    rule: "no locked key is evicted",
    file: "replication/primary/shrinker.ts",
    text: "this.#partition.participant?.locks.has(hash)",
    replacement: "false",
    caughtBy: "does not evict a locked key",
  },
  {
    rule: "a Prepare recalls cached copies",
    file: "replication/primary/cached_copies.ts",
    text: "else handler.forEachKey(request, this.#recallKey);",
    replacement: "else if (request.steps === null) handler.forEachKey(request, this.#recallKey);",
    caughtBy: "a prepared key is no longer read",
  },
  {
    rule: "intents are copied with their partition",
    file: "replication/replica.ts",
    text: "this.intents?.isEmpty === false",
    replacement: "false",
    caughtBy: "intents move with",
  },
  {
    rule: "an intent keeps the scripts that it names",
    file: PARTICIPANT,
    text: "intent?.scripts ?? []",
    replacement: "[]",
    caughtBy: "keeps its scripts",
  },
  {
    rule: "an intent reserves its room",
    file: PARTICIPANT,
    text: "execution), addedBytes",
    replacement: "execution), 0",
    caughtBy: "keeps the room that prepared",
  },
  {
    rule: "intents wait for their feature level",
    file: "commands/phases.ts",
    text: "storesFrom: FeatureLevel.Transactions",
    replacement: "storesFrom: 1",
    caughtBy: "needs its feature level",
  },
];
