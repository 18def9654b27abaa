import assert from "node:assert/strict";
import { SLOW } from "../support/quick.ts";
import { checkHistory } from "./linearizability.ts";

const REGISTER = ["get", "get", "get", "put", "put", "cas", "cas", "delete"];
const COUNTER = ["get", "add", "add"];

function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b9) | 1;
  return (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor((state >>> 0) / 2 ** 32 * below);
  };
}

/** The sequential specification: the next value, and the reply. */
function execute(value, entry) {
  if (entry.kind === "get") return [value, { value }];
  if (entry.kind === "put") return [entry.value, {}];
  if (entry.kind === "delete") return [null, {}];
  if (entry.kind === "cas") {
    const swapped = value === entry.expected;
    return [swapped ? entry.value : value, { swapped }];
  }
  const sum = String(Number(value) + entry.amount);
  return [sum, { value: sum }];
}

/** A history of a correct store. Half of the unknown outcomes take effect, some of them late. */
function record(random, { length, clients, kinds, unknownOneIn, amounts = [1], values = 1e9 }) {
  const clocksMs = new Array(clients).fill(0);
  const planned = Array.from({ length }, (_, i) => {
    const startMs = clocksMs[i % clients] + random(3);
    const endMs = clocksMs[i % clients] = startMs + random(20);
    const outcome = random(unknownOneIn) === 0 ? "unknown" : random(30) === 0 ? "failed" : "ok";
    const lateMs = outcome === "unknown" ? random(2) * 200 : 0;
    const entry = { key: "k", kind: kinds[random(kinds.length)], startMs, endMs, outcome };
    return { entry, atMs: startMs + random(endMs - startMs + lateMs + 1) };
  }).sort((a, b) => a.atMs - b.atMs);

  let value = null;
  const recent = [null];
  return planned.map(({ entry }, i) => {
    if (entry.kind === "add") entry.amount = amounts[random(amounts.length)];
    if (entry.kind === "cas") {
      entry.expected = random(2) ? value : recent.at(-1 - random(3)) ?? null;
    }
    if (entry.kind === "put" || entry.kind === "cas") recent.push(entry.value = `v${i % values}`);
    if (entry.outcome === "failed" || entry.outcome === "unknown" && random(2)) return entry;
    const [next, reply] = execute(value, entry);
    value = next;
    return entry.outcome === "ok" ? { ...entry, ...reply } : entry;
  });
}

function bruteForce(entries, value = null) {
  const acknowledged = entries.filter((entry) => entry.outcome === "ok");
  return acknowledged.length === 0 || entries.some((entry) => {
    if (entry.outcome === "failed") return false;
    if (acknowledged.some((other) => other.endMs < entry.startMs)) return false;
    const [next, reply] = execute(value, entry);
    const matches = Object.keys(reply).every((field) => reply[field] === entry[field]);
    if (entry.outcome === "ok" && !matches) return false;
    return bruteForce(entries.filter((other) => other !== entry), next);
  });
}

function corrupt(random, entries) {
  const entry = entries[random(entries.length)];
  if (entry.outcome !== "ok" || random(4) === 0) {
    entry.outcome = random(2) ? "failed" : "unknown";
  } else if (random(3) === 0) {
    entry.endMs = (entry.startMs = random(60)) + random(5);
  } else if (entry.kind === "get") entry.value = entries[random(entries.length)].value ?? null;
  else if (entry.kind === "cas") entry.swapped = !entry.swapped;
  else if (entry.kind === "add") entry.value = String(Number(entry.value) + random(5) - 2);
}

for (
  const [name, shape] of Object.entries({
    "unique values": { kinds: REGISTER },
    "repeated values": { kinds: REGISTER, values: 3 },
    "mostly cas": { kinds: ["cas", "cas", "put"] },
    "rising counters": { kinds: COUNTER, amounts: [0, 1, 2, 3] },
    "falling counters": { kinds: COUNTER, amounts: [-1, -2] },
    "counters that move both ways": { kinds: COUNTER, amounts: [-2, -1, 1, 3] },
  })
) {
  Deno.test(`the checker agrees with brute force on ${name}`, () => {
    const random = seededRandom(1);
    const verdicts = { true: 0, false: 0 };
    for (let run = 0; run < 3000; run++) {
      const size = { length: 2 + random(8), clients: 1 + random(4), unknownOneIn: 2 + random(6) };
      const entries = record(random, { ...shape, ...size });
      for (let faults = random(4); faults > 0; faults--) corrupt(random, entries);
      const linearizable = bruteForce(entries);
      const fault = checkHistory(entries);
      assert.equal(fault === null, linearizable, fault ?? JSON.stringify(entries));
      if (fault) assert.match(fault, /is not linearizable/);
      verdicts[linearizable]++;
    }
    assert.ok(verdicts.true > 300 && verdicts.false > 300, JSON.stringify(verdicts));
  });
}

for (
  const [name, shape] of Object.entries({
    "register": { kinds: REGISTER },
    "register that is seldom read": { kinds: ["put", "put", "put", "put", "put", "get"] },
    "counter": { kinds: COUNTER, amounts: [1, 2, 3, 4, 5] },
  })
) {
  Deno.test(`a long history of a ${name} passes, until one read in it goes stale`, SLOW, () => {
    const size = { length: 100_000, clients: 8, unknownOneIn: 200 };
    const entries = record(seededRandom(2), { ...shape, ...size });
    assert.equal(checkHistory(entries), null);

    const reads = entries.filter((e) => e.kind === "get" && e.outcome === "ok" && e.value);
    const stale = Object.assign(reads.at(-100), { value: reads[100].value });
    const fault = checkHistory(entries);
    assert.ok(fault.includes(`> ${stale.startMs}..${stale.endMs} ms  get`), fault);
    assert.ok(fault.split("\n").length < 25, fault);
  });
}

/** Calls that wait out an outage on an absent key, and are then served in any order. */
function recordOutage(random, length) {
  let value = null;
  return Array.from({ length }, (_, i) => {
    const kind = REGISTER[random(REGISTER.length)];
    const entry = { key: "k", kind, startMs: random(1000), endMs: 3000 + i + random(60) };
    if (kind === "put" || kind === "cas") entry.value = `v${i}`;
    if (kind === "cas") entry.expected = null;
    const [next, reply] = execute(value, entry);
    value = next;
    return { ...entry, ...reply, outcome: "ok" };
  });
}

Deno.test("48 calls that wait out an outage are decided, with or without a later stale read", () => {
  const random = seededRandom(3);
  for (let run = 0; run < 100; run++) {
    const entries = recordOutage(random, 48);
    assert.equal(checkHistory(entries), null);

    const { value } = entries.find((entry) => entry.kind === "put");
    const later = sequence(["put", "new"], ["get", value])
      .map((entry) => ({ ...entry, startMs: entry.startMs + 4000, endMs: entry.endMs + 4000 }));
    assert.match(checkHistory([...entries, ...later]), /is not linearizable/);
  }
});

/** Entries that follow one another, with no overlap. */
function sequence(...entries) {
  return entries.map(([kind, value, rest], i) => (
    { key: "k", kind, value, startMs: 10 * i, endMs: 10 * i + 5, outcome: "ok", ...rest }
  ));
}
const unknown = { outcome: "unknown" };

for (
  const [bug, entries] of Object.entries({
    "a stale read": sequence(["put", "a"], ["put", "b"], ["get", "a"]),
    "a lost write": sequence(["put", "a"], ["get", null]),
    "a lost delete": sequence(["put", "a"], ["delete"], ["get", "a"]),
    "a double add": sequence(["add", "1"], ["add", "3"]),
    "an unknown add applied twice": sequence(["add", undefined, unknown], ["get", "2"]),
    "a failed write that was applied": sequence(["put", "a", { outcome: "failed" }], ["get", "a"]),
    "a read from the future": sequence(["get", "a"], ["put", "a", unknown]),
    "a counter that is not a number": sequence(["add", "1"], ["get", "x"]),
    "an unknown put applied twice": sequence(
      ["put", "a", unknown],
      ["get", "a"],
      ["put", "b"],
      ["get", "a"],
    ),
    "two winners of one cas": sequence(
      ["cas", "a", { expected: null, swapped: true, endMs: 50 }],
      ["cas", "b", { expected: null, swapped: true }],
    ),
  })
) {
  Deno.test(`the checker catches ${bug}`, () => {
    assert.match(checkHistory(entries), /^key "k" is not linearizable/);
  });
}

Deno.test("an unknown write may land long after its end, or never", () => {
  const start = [["put", "a", unknown], ["put", "b"], ["get", "b"]];
  assert.equal(checkHistory(sequence(...start, ["get", "a"])), null);
  assert.equal(checkHistory(sequence(...start, ["get", "b"])), null);
});

Deno.test("a put may refuse a cas long before it is read", () => {
  const entries = sequence(
    ["put", "a", { endMs: 50 }],
    ["cas", "b", { expected: null, swapped: false }],
    ["get", "a"],
  );
  assert.equal(checkHistory(entries), null);
});

Deno.test("a report names the offending key alone, escaped, and marks the conflict", () => {
  const bad = sequence(["put", "a"], ["put", "b"], ["get", "a"]).map((e) => ({ ...e, key: "\n" }));
  assert.deepEqual(checkHistory([...sequence(["put", "c"], ["get", "c"]), ...bad]).split("\n"), [
    'key "\\n" is not linearizable: no order fits the marked entries',
    '  0..5 ms  put "a": ok',
    '> 10..15 ms  put "b": ok',
    '> 20..25 ms  get: "a"',
  ]);
});

Deno.test("a malformed history is refused", () => {
  assert.throws(() => checkHistory(sequence(["put", "1"], ["add", "2"])), /only add and get/);
  assert.throws(() => checkHistory(sequence(["put", "a", { endMs: -1 }])), /ends before/);
});
