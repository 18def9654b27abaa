/** The words and figures that people read, for clusters that would take long to build. */
import assert from "node:assert/strict";
import { addVersions } from "../../protocol/first_release.ts";
import { describeStatus } from "../../src/cli/status_report.ts";
import { problem } from "../../src/status/problems.ts";
import { sharedHostProblems } from "../../src/status/shared_hosts.ts";
import { commandFor, headlineOf, savingOf } from "../../src/status/summary.ts";
import { keyspaceStatus, nodeStatus, nodeTraffic, snapshotOf } from "../observe/snapshots.ts";

const MIB = 2 ** 20;

const statusOf = (fields) => snapshotOf(fields).status;

function report(fields, all = false): string {
  return describeStatus(statusOf(fields), { all, commandOf: ({ command }) => command }).join("\n");
}

Deno.test("a keyspace that tolerates no failure does not decide the headline", () => {
  const cache = keyspaceStatus("cache", { tolerate: 0, tolerates: 0 });
  const headline = (...keyspaces) => headlineOf(statusOf({ keyspaces })).text;
  assert.equal(
    headline(keyspaceStatus("main"), cache),
    "survives 2 node failures (except cache, set to tolerate 0)",
  );
  assert.equal(headline(cache), "survives no node failure");
  const failing = { ...cache, unavailablePartitions: 12, unavailableShare: 0.25 };
  assert.match(
    headline(keyspaceStatus("main"), failing),
    /^survives 2 .*, but cannot read 25% of cache$/,
  );
  const broken = keyspaceStatus("main", { unavailablePartitions: 24, unavailableShare: 0.5 });
  assert.equal(headline(failing, broken), "cannot read 50% of main and 25% of cache");
  assert.equal(headline(failing), "cannot read 25% of cache");
});

Deno.test("memory is set only against copies that tolerate as much", () => {
  const saving = (fields) => savingOf(statusOf({ keyspaces: [keyspaceStatus("a", fields)] }));
  assert.deepEqual(saving({}), { copies: 3, ratio: 0.6 });
  assert.deepEqual(saving({ tolerate: 0, tolerates: 0, storedBytes: 110 * MIB }), {
    copies: 1,
    ratio: 1.1,
  });
  assert.equal(saving({ tolerates: 1 }), "redundancy is missing");
  assert.equal(saving({ undercounted: true }), "data is moving");
  assert.equal(saving({ keys: 1, payloadBytes: 15, storedBytes: 28_000 }), "too little data");
  assert.equal(saving({ partitions: 4095, payloadBytes: 2 * MIB }), "too little data");
});

Deno.test("failed requests show with their causes", () => {
  const node = (failures) => {
    const recent = { spanMs: 10_000, operations: 5000, hits: 900, misses: 100, failures };
    return nodeStatus("a:1", { traffic: nodeTraffic({ recent }) });
  };
  assert.match(
    report({ nodes: [node({})] }),
    /^requests in the last 10 s: 500\/s, none failed, hit rate 90%$/m,
  );
  assert.match(
    report({ nodes: [node({ timedOut: 5 }), node({ outOfMemory: 25 })] }),
    /: 1,000\/s, 0\.3% failed \(25 out of memory, 5 timed out\), hit/m,
  );
  assert.doesNotMatch(report({}), /requests/);
});

Deno.test("a large cluster's incident fits a screen, and shows what is in trouble", () => {
  const nodes = Array.from({ length: 200 }, (_, at) => nodeStatus(`n${at}:1`));
  const keyspaces = Array.from({ length: 60 }, (_, at) => keyspaceStatus(`k${at}`));
  nodes[150].state = "down";
  const problems = keyspaces.slice(20).map(({ name }) =>
    problem("too-few-machines", ["keyspace", name], { cause: `${name} lacks`, advice: "add" })
  );
  const text = report({ nodes, keyspaces, problems });
  assert.ok(text.split("\n").length <= 40, text);
  for (
    const line of [
      /likewise k21, k22, k23 and 36 more/,
      /^n150:1 +down/m,
      /^k20 /m,
      /188 more nodes/,
    ]
  ) {
    assert.match(text, line);
  }
  assert.match(report({ nodes, keyspaces, problems }, true), /k59 lacks.*^n199:1.*^k0 /ms);
});

Deno.test("a command is not said to suit a keyspace from which it is withheld", () => {
  const problems = ["a", "b", "c", "d"].map((name) =>
    problem("partitions-lost", ["keyspace", name], {
      cause: `${name} fails`,
      ...name === "c" ? { advice: "first wait" } : { advice: "run", command: "accept-loss" },
    })
  );
  assert.match(report({ problems }), /likewise b and d .*c fails\n {2}first wait/s);
});

Deno.test("nodes are listed by address, whichever joined first", () => {
  const nodes = ["n10:1", "n2:1", "n9:1"].map((address) => nodeStatus(address));
  assert.deepEqual(report({ nodes }).match(/^n\d+/gm), ["n2", "n9", "n10"]);
});

Deno.test("a command names its server as one word of a shell", () => {
  const found = problem("repairing", ["cluster"], {
    cause: "",
    advice: "",
    command: "weft status",
  });
  assert.equal(commandFor(found, "[::1]:1600"), "weft status --server '[::1]:1600'");
  assert.equal(commandFor(found, null), "weft status");
});

Deno.test("a status of Weft 0.1.0 gets problems from its warnings and its nodes", () => {
  const old = statusOf({
    level: undefined,
    problems: undefined,
    health: "unavailable",
    nodes: [nodeStatus("a:1", { state: "down" })],
    keyspaces: [keyspaceStatus("a", { unavailablePartitions: 12, unavailableShare: undefined })],
    warnings: ["a: 12 partitions wait; run it"],
  });
  const text = report(addVersions(old, null));
  assert.match(text, /^unavailable: 0 of 1 node up, cannot read 25% of a$/m);
  assert.match(text, /critical: .*node a:1 is down.*a: 12 partitions wait\n {2}run it/s);
});

Deno.test("separate processes are warned of if they share a host and a group", () => {
  const hostsOf = (...nodes) =>
    sharedHostProblems({
      nodes: nodes.map(([address, machine], id) => ({ id, address, machine, state: "up" })),
      keyspaces: [{ groups: [{ primaries: [{ node: 0 }], backups: [{ node: 1 }], heirs: [] }] }],
    }).map(({ subject }) => subject.name);
  assert.deepEqual(hostsOf(["10.0.0.1:1"], ["10.0.0.1:2"]), ["10.0.0.1"]);
  assert.deepEqual(hostsOf(["[fd00::1]:1"], ["[fd00::1]:2"]), ["fd00::1"]);
  assert.deepEqual(hostsOf(["10.0.0.1:1"], ["10.0.0.2:1"], ["10.0.0.1:2"]), []);
  assert.deepEqual(hostsOf(["10.0.0.1:1", "a"], ["10.0.0.1:2", "b"]), []);
  assert.deepEqual(hostsOf(["10.0.0.1:1", "a"], ["10.0.0.1:2"]), ["10.0.0.1"]);
  assert.deepEqual(hostsOf(["10.0.0.1:1"], ["10.0.0.1:2", "10.0.0.1:1"]), []);
  for (const host of ["127.0.0.1", "[::ffff:127.0.0.2]", "localhost", "[::1]"]) {
    assert.deepEqual(hostsOf([`${host}:1`], [`${host}:2`]), []);
  }
});
