import assert from "node:assert/strict";
import { findAnomaly } from "./transfers.ts";

const transfer = (id, startMs, endMs, lengths, outcome = "ok") => ({
  id,
  accounts: [0, 1],
  amounts: [-5, 5],
  startMs,
  endMs,
  outcome,
  seen: lengths.map((length) => ({ length, balance: null })),
});

const read = (startMs, endMs, accounts, lengths, balance = null) => ({
  ...transfer(`read at ${startMs}`, startMs, endMs, []),
  accounts,
  amounts: null,
  seen: lengths.map((length) => ({ length, balance })),
});

const FIRST = transfer("a", 0, 10, [1, 1]);
const ONCE = [[["a"], ["a"]], [-5, 5]];

Deno.test("a strictly serializable history passes", () => {
  const reads = [read(1, 2, [0, 1], [0, 0]), read(3, 4, [1], [1], 5), read(5, 6, [0], [1])];
  const lost = transfer("b", 0, Infinity, [], "unknown");
  assert.equal(findAnomaly([FIRST, lost, ...reads], ...ONCE), null);
});

for (
  const [anomaly, history, final, expected] of [
    ["half a transfer", [FIRST], [[["a"], []], [-5, 0]], /in 1 logs/],
    ["a transfer applied twice", [FIRST], [[["a", "a"], ["a", "a"]], [-10, 10]], /in 4 logs/],
    ["a refused transfer that took effect", [{ ...FIRST, outcome: "failed" }], ONCE, /in 2 logs/],
    ["a lost update", [FIRST], [ONCE[0], [0, 5]], /account 0 has 0/],
    ["a balance that does not fit its log", [FIRST, read(1, 2, [0], [0], -5)], ONCE, /never held/],
    ["a read of half a transfer", [FIRST, read(1, 2, [0, 1], [1, 0])], ONCE, /no serial order/],
    ["a stale read", [FIRST, read(11, 12, [0], [0])], ONCE, /no serial order/],
    ["reads that go back", [FIRST, read(1, 2, [0], [1]), read(3, 4, [1], [0])], ONCE, /no serial/],
    [
      "transfers in two orders",
      [transfer("a", 0, 10, [1, 2]), transfer("b", 0, 10, [2, 1])],
      [[["a", "b"], ["b", "a"]], [-10, 10]],
      /no serial order/,
    ],
  ]
) {
  Deno.test(`the check finds ${anomaly}`, () =>
    assert.match(findAnomaly(history, ...final), expected));
}
