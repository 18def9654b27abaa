import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { PROBLEM_KINDS } from "../../src/status/problems.ts";

Deno.test("the manual explains every kind of problem, in the order of the status", () => {
  const page = readFileSync(new URL("../../docs/operating/incidents.md", import.meta.url), "utf8");
  const explained = [...page.matchAll(/^(?:### |\| )`([a-z-]+)`/gm)].map(([, kind]) => kind);
  assert.deepEqual(explained, PROBLEM_KINDS);
});
