/** Clients that wait for keys. */
import type { Bug } from "./plant.ts";

const RANDOM_RUNS = "blocking consumers get each element once";
const LINE = "node/blocking/line.ts";
const LINES = "node/blocking/lines.ts";
const WAITS = "node/blocking/waits.ts";
const KEY_WAIT = "node/blocking/key_wait.ts";
const COMMAND = "frontend/resp/blocked_command.ts";

export const BLOCKING_BUGS: Bug[] = [
  {
    rule: "blocking: the longest waiter is first",
    file: LINE,
    text: "of this.#inOrder()",
    replacement: "of [...this.#inOrder()].reverse()",
    caughtBy: "served in the order of their arrival",
  },
  {
    rule: "blocking: waiters are woken one at a time",
    file: LINE,
    text: "waiter.turnEndsAtMs <= nowMs || !waker.isResponsive(waiter)",
    replacement: "true",
    caughtBy: "served in the order of their arrival",
  },
  {
    rule: "blocking: a newcomer's first try passes nobody",
    file: "commands/rows/turns.ts",
    text: "if (isBehind) return",
    replacement: "if (false) return",
    caughtBy: "a newcomer passes a waiter only",
  },
  {
    rule: "blocking: a newcomer leaves enough for the line",
    file: LINE,
    text: "owedCount + count > supply.count",
    replacement: "owedCount > supply.count",
    caughtBy: "a newcomer passes a waiter only",
  },
  {
    rule: "blocking: a waiter that has been served leaves the line at once",
    file: "commands/rows/turns.ts",
    text: "isWaiter && !isNullReply(result.value)",
    replacement: "false",
    caughtBy: "does not wait for the last one's commit",
  },
  {
    rule: "blocking: a timeout needs an empty key",
    file: COMMAND,
    text: "({ wasEmpty }) => !wasEmpty",
    replacement: "() => false",
    caughtBy: "has seen its key empty",
  },
  {
    rule: "blocking: waiters join again in each term",
    file: WAITS,
    text: "?.term !== primary?.term",
    replacement: "=== null",
    caughtBy: RANDOM_RUNS,
  },
  {
    rule: "blocking: waiters join again when their link has closed",
    file: WAITS,
    text: "primary?.node === peer.id",
    replacement: "false",
    caughtBy: "when its link has broken",
  },
  {
    rule: "blocking: a waiter that could not join tries again",
    file: WAITS,
    text: "this.#failed.add(wait);",
    replacement: "",
    caughtBy: "outlasts a partition that is unavailable",
  },
  {
    rule: "blocking: a waiter returns to its place",
    file: LINES,
    text: "request.place || this.#lastPlace",
    replacement: "this.#lastPlace",
    caughtBy: "keep their places through a failover",
  },
  {
    rule: "blocking: the first waiter to return is not served before the others are back",
    file: LINE,
    text: "RETURN_MS = 50",
    replacement: "RETURN_MS = 0",
    caughtBy: "waits for those who were ahead",
  },
  {
    rule: "blocking: a wake-up that overtakes the answer is kept",
    file: KEY_WAIT,
    text: "this.#earlyVerdict ?? answer.verdict",
    replacement: "answer.verdict",
    caughtBy: "a wake-up may come before",
  },
  {
    rule: "blocking: `$` is resolved once",
    file: KEY_WAIT,
    text: "demand: this.demand,",
    replacement: "demand: { ...this.demand, afterId: null },",
    caughtBy: "is the last id when the command arrives",
  },
  {
    rule: "blocking: a waiter that leaves passes its turn on",
    file: LINES,
    text: "else if (waiter.turnEndsAtMs !== Infinity) this.#markDue(line);",
    replacement: "",
    caughtBy: "a wake-up that is not used passes",
  },
  {
    rule: "blocking: a turn ends",
    file: LINE,
    text: "TURN_MS = 500",
    replacement: "TURN_MS = 1e9",
    caughtBy: "holds its turn for half a second",
  },
  {
    rule: "blocking: the waiters of a silent node hold no turn",
    file: LINE,
    text: " || !waker.isResponsive(waiter)",
    replacement: "",
    caughtBy: "a node that stands still loses its turn",
  },
  {
    rule: "blocking: a waiter whose try found nothing joins again",
    file: COMMAND,
    text: "this.#tries.splice(0)) source.wait.join();",
    replacement: "this.#tries.splice(0)) source.wait.verdict = Verdict.Empty;",
    caughtBy: RANDOM_RUNS,
  },
  {
    rule: "blocking: a client that has shut its side has left",
    file: COMMAND,
    text: "this.#client.hasEndedInput || ",
    replacement: "",
    caughtBy: "a client that has left",
  },
  {
    rule: "blocking: a try's result is not dropped at the timeout",
    file: COMMAND,
    text: "      return this.close();\n",
    replacement:
      "      if (this.#client.context.service.nowMs < this.#deadlineMs) return this.close();\n" +
      "      out.length = 0;\n",
    caughtBy: RANDOM_RUNS,
  },
  {
    rule: "blocking: a collection that changes in place wakes its waiters",
    file: "storage/store_writer.ts",
    text: "this.#store!.watcher?.changed(old.entry.hash);",
    replacement: "",
    caughtBy: "changes in place wakes",
  },
  {
    rule: "blocking: a key that is renamed into place wakes its waiters",
    file: "storage/records/leader.ts",
    text: "this.records.watcher?.changed(hash);",
    replacement: "",
    caughtBy: "whatever fills a key",
  },
  {
    rule: "blocking: a stream that is deleted wakes its groups' waiters",
    file: "storage/records/leader.ts",
    text: "this.records.watcher?.changed(old.entry.hash);",
    replacement: "",
    caughtBy: "learns that its stream has gone",
  },
  {
    rule: "blocking: a write waits for its own twins only",
    file: "replication/primary/key_waiters.ts",
    text: "request.stamp + request.origin",
    replacement: "request.stamp",
    caughtBy: "that share a stamp",
  },
];
