/** The rules of scripts. */
import type { Bug } from "./plant.ts";

const CALLS = "commands/scripts/script_calls.ts";
const EXCHANGE = "link/script_exchange.ts";

export const SCRIPT_BUGS: Bug[] = [
  {
    rule: "a script recalls the copies of all that it writes",
    file: CALLS,
    text: "this.#execution.updater.noteWrite(op);",
    replacement: "",
    caughtBy: "recalls the cached copies",
  },
  {
    rule: "a script is rehearsed on a store that lacks chunks",
    file: "commands/scripts/eval.ts",
    text: "readsOtherKeys: true,",
    replacement: "",
    caughtBy: "waits for all that it will touch",
  },
  {
    rule: "a script's rehearsal asks for every key of its commands",
    file: CALLS,
    text: "handler.forEachKey(request, this.#seek);",
    replacement: ";",
    caughtBy: "names and never opens",
  },
  {
    rule: "a script's rehearsed writes are its own",
    file: CALLS,
    text: "    op.request = new Request();",
    replacement: "",
    caughtBy: "keeps its measure",
  },
  {
    rule: "a script's rehearsal has the same luck",
    file: "commands/scripts/eval.ts",
    text: "execution.random(2 ** 31)",
    replacement: "execution.random(2 ** 30) + (execution.rehearsedScripts ? 12345 : 0)",
    caughtBy: "waits for all that it will touch",
  },
  {
    rule: "a script's command never meets a missing chunk halfway",
    file: CALLS,
    text: "if (!this.#isWhole) requireChunks(execution, op);",
    replacement: "",
    caughtBy: "strays from its rehearsal",
  },
  {
    rule: "nor does a step behind a script",
    file: "commands/transaction.ts",
    text: "execution.scriptTally?.lacksChunks(step)",
    replacement: "false",
    caughtBy: "strays from its rehearsal",
  },
  {
    rule: "a script near a memory limit is rehearsed",
    file: "commands/collection_cost.ts",
    text: "return updater.unclaimedBytes >=",
    replacement: "return true || updater.unclaimedBytes >=",
    caughtBy: "is refused before its first write",
  },
  {
    rule: "a script's strings count towards its room",
    file: CALLS,
    text: "this.rehearsed.writes.push(op.request);",
    replacement: "if (op.handler.call) this.rehearsed.writes.push(op.request);",
    caughtBy: "too many strings",
  },
  {
    rule: "a script that only takes away needs no room",
    file: "commands/collection_cost.ts",
    text: "writes.some((write) => COMMANDS.handlerOf(write).call?.grows)",
    replacement: "true",
    caughtBy: "runs the scripts that add nothing",
  },
  {
    rule: "an unrehearsed script keeps to its share",
    file: CALLS,
    text: "this.#tally.grownBytes += grownBytes;",
    replacement: "",
    caughtBy: "stopped at its share of the room",
  },
  {
    rule: "a script that met a limit in its rehearsal does not run",
    file: "commands/scripts/eval.ts",
    text: "rehearsed.stop = stop;",
    replacement: "",
    caughtBy: "runs away in its rehearsal",
  },
  {
    rule: "slow commands end a script in time",
    file: CALLS,
    text: "requireTime(execution, this.#tally);",
    replacement: "",
    caughtBy: "on a slow processor",
  },
  {
    rule: "a loaded script is sent to every node",
    file: EXCHANGE,
    text: "this.#ask(Action.Keep, script.source, done);",
    replacement: "done();",
    caughtBy: "outlives the node that loaded it",
  },
  {
    rule: "so is one that is called by its SHA-1",
    file: EXCHANGE,
    text: "this.share(script, () => {});",
    replacement: "",
    caughtBy: "outlives the nodes that ran it",
  },
  {
    rule: "a node keeps the scripts that it passes on",
    file: "node/router.ts",
    text: "this.#scripts.note(op);",
    replacement: ";",
    caughtBy: "for a script that it lacks",
  },
  {
    rule: "a primary waits for a script that it has asked for",
    file: EXCHANGE,
    text: "return progress.scriptSearches > 0;",
    replacement: "return false;",
    caughtBy: "for a script that it lacks",
  },
  {
    rule: "a flushed script does not come back from a node that has yet to hear",
    file: "frontend/resp/commands/scripts.ts",
    text: "client.connection.receipt(true)",
    replacement: "client.connection.receipt(false)",
    caughtBy: "SCRIPT FLUSH reaches every node",
  },
];
