/** Strings, keys and transactions against a real redis-server. Each other type has a test of its own. */
import assert from "node:assert/strict";
import { COMMANDS } from "../../src/commands/mod.ts";
import { differences, testAgainstRedis } from "./differential.ts";
import { edgeCases, randomScript } from "./scripts.ts";

Deno.test("the comparison notices a wrong value, time, error or step", () => {
  for (
    const [commands, ours, theirs] of [
      [[["GET"]], ["$1"], ["$2"]],
      [[["GET"]], ["$-1"], ["_"]],
      [[["TTL"]], [":-1"], [":0"]],
      [[["TTL"]], [":1000"], [":2000"]],
      [[["SET"]], ["-ERR syntax"], ["-ERR syntax error"]],
      [[["KEYS"]], [["*", "$a"]], [["*", "$a", "$b"]]],
      [[["GET"], ["EXEC"]], ["+QUEUED", ["*", "$1"]], ["+QUEUED", ["*", "$2"]]],
    ]
  ) assert.equal(differences(commands, ours, theirs).length, 1);
});

testAgainstRedis("strings and keys", {
  edgeCases: () => edgeCases(COMMANDS.all.map(({ name }) => name.toUpperCase())),
  randomScript,
});
