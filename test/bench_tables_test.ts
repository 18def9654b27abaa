import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { BENCHMARKS, benchmarksNamed } from "../bench/benchmarks.ts";
import { atLeast, internal, printedOnly, ratioOf, reported } from "../bench/figure.ts";
import { PAGES, printed, recorded } from "../bench/tables.ts";

const MARKED = "above\n<!-- demo -->\nstale\n<!-- end -->\nbelow";
const FIGURES = [
  atLeast(1, "GET", ...ratioOf(["Weft", "Peer"], [[9, 10], [5, 10], [30, 20]], String)),
  internal(reported("Inside", 3, "ms")),
  printedOnly(reported("Again", 4, "ms")),
];
const around = (...lines) =>
  ["above\n<!-- demo -->\n", ...lines, "\n<!-- end -->\nbelow"].join("\n");

Deno.test("a benchmark prints its targets, and the docs get the median round without them", () => {
  assert.match(printed(FIGURES), /0\.90x \| \*\*missed\*\* ≥ 1x[^]*Inside[^]*Again/);
  assert.deepEqual(recorded({ users: MARKED, internals: MARKED }, "demo", FIGURES), {
    users: around(
      "| Measure | Weft | Peer | Ratio | Notes |",
      "| --- | --- | --- | --- | --- |",
      "| GET | 9 | 10 | 0.90x | rounds 0.50 to 1.50 |",
    ),
    internals: around("| Measure | Result |", "| --- | --- |", "| Inside | 3.00 ms |"),
  });
});

Deno.test("rows that the users' page has no marker for are internal, and none is dropped", () => {
  assert.match(
    recorded({ users: "", internals: MARKED }, "demo", FIGURES).internals,
    /GET[^]*Inside/,
  );
  assert.throws(
    () => recorded({ users: MARKED, internals: "" }, "demo", FIGURES),
    /no marker for demo/,
  );
});

Deno.test("the docs mark a place for every benchmark, and for no other", () => {
  const marked = Object.values(PAGES).flatMap((page) => {
    const text = readFileSync(new URL(`../${page}`, import.meta.url), "utf8");
    return [...text.matchAll(/<!-- (?!end)(\S+) -->/g)].map(([, name]) => name);
  });
  assert.deepEqual(new Set(marked), new Set(Object.keys(BENCHMARKS)));
  assert.deepEqual(benchmarksNamed("healing:failover"), ["healing:failover"]);
  assert.equal(benchmarksNamed("healing").length, 3);
  assert.deepEqual(benchmarksNamed("heal"), []);
});
