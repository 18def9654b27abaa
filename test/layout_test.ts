/**
 * The shape of the source, at every depth. Imports of types count like any others.
 *
 * 1. A folder with subfolders gives them an order in {@link ORDERS}. Its loose files together take
 *    one place in that order, written ".": first where they are what the subfolders build on, last
 *    where they join the subfolders together. Its `mod.ts` comes after everything.
 * 2. A file imports only from its own place and from earlier ones.
 * 3. No files import each other in a circle.
 * 4. Where a folder has a `mod.ts`, the rest of the source imports that and no other file of it.
 * 5. No two types share a name.
 */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

const ORDERS = {
  "": ["protocol", "src"],
  "src": [
    "base",
    "coding",
    "lua",
    "storage",
    "placement",
    "status",
    "rdb",
    "commands",
    "link",
    "pubsub",
    "replication",
    "repair",
    "persistence",
    "node",
    "coordinator",
    "frontend",
    "io",
    "client",
    "observe",
    "transfer",
    "top",
    "plan",
    "workload",
    "cli",
  ],
  "src/storage": ["memory", "tiers", "index", "nodes", "records", "collections", "prefetch", "."],
  "src/commands": ["text", "rows", "types", "families", ".", "scripts", "spanning"],
  "src/commands/types": [
    ".",
    "sorted_sets",
    "geo",
    "hyperloglog",
    "streams",
    "payloads",
    "blocking",
  ],
  "src/replication": [".", "follower", "primary"],
  "src/repair": [".", "verify", "backups"],
  "src/persistence": ["log", "spool"],
  "src/node": ["traffic", "blocking", "transactions", "reshaping", "."],
  "src/coordinator": ["drafting", "nodes", "moving", "reshaping", "."],
  "src/frontend": [".", "resp", "x253", "memcached"],
  "src/frontend/resp": ["stats", "client", "commands", "."],
  "src/io": ["os", "net", "map_store", "."],
  "src/observe": ["page", "."],
  "src/transfer": [".", "collections", "rdb_export", "weft", "rdb_import", "redis", "follow"],
  "src/plan": [".", "sources"],
  "src/cli": ["base", "settings", "server", "cores", "common", "transfer", "plan", "."],
};

/** Its `mod.ts` is the library's public surface, which is narrower than what Weft itself uses. */
const LIBRARY = "src/client";

/** Each file's text, by its path. */
function readTree(...folders) {
  const files = folders.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name))
  );
  return new Map(
    files.filter((file) => file.endsWith(".ts")).sort().map((file) => [
      file,
      readFileSync(join(ROOT, file), "utf8"),
    ]),
  );
}

/** Every import, as the two files' paths. */
function importsOf(tree) {
  return [...tree].flatMap(([file, text]) =>
    [...text.matchAll(/\b(?:from |import |import\()"(\.[^"]+\.ts)"/g)].map((
      [, path],
    ) => [file, join(dirname(file), path)])
  );
}

/** The folders on the way to a file, each with the place that the file has in it. */
function placesOf(file) {
  const parts = file.split("/");
  return parts.map((part, depth) => ({
    folder: parts.slice(0, depth).join("/"),
    place: depth < parts.length - 1 || part === "mod.ts" ? part : ".",
  }));
}

/** Rule 1: places that lack a rank, and ranks that lack a place. */
function misorderedPlaces(tree) {
  const places = [...tree.keys()].flatMap(placesOf).filter(({ place }) => place !== "mod.ts");
  const parents = new Set(places.filter(({ place }) => place !== ".").map(({ folder }) => folder));
  const found = new Set(
    places.filter(({ folder }) => parents.has(folder)).map((one) => `${one.folder}/${one.place}`),
  );
  const listed = new Set(
    Object.entries(ORDERS).flatMap(([folder, order]) => order.map((one) => `${folder}/${one}`)),
  );
  return [...found.symmetricDifference(listed)];
}

/** Rule 2. An import of anything outside the source points up too. */
function upwardImports(tree) {
  const rank = ({ folder, place }) => {
    const order = ORDERS[folder] ?? ["."];
    return order.includes(place) ? order.indexOf(place) : order.length;
  };
  return importsOf(tree).filter((files) => {
    const [from, to] = files.map(placesOf);
    const fork = from.findIndex(({ place }, depth) => place !== to[depth].place);
    return fork >= 0 && rank(to[fork]) > rank(from[fork]);
  });
}

/** Rule 3. Takes away files that import nothing or that nothing imports, until only cycles are left. */
function filesInCycles(tree) {
  for (let left = importsOf(tree);;) {
    const [importers, imported] = [0, 1].map((end) => new Set(left.map((files) => files[end])));
    const kept = left.filter(([from, to]) => imported.has(from) && importers.has(to));
    if (kept.length === left.length) return [...importers];
    left = kept;
  }
}

/** Rule 4. */
function importsPastSurfaces(tree) {
  return importsOf(tree).filter(([from, to]) =>
    placesOf(to).some(({ folder, place }) =>
      folder !== LIBRARY && tree.has(`${folder}/mod.ts`) && place !== "mod.ts" &&
      !from.startsWith(`${folder}/`)
    )
  );
}

/** Rule 5, for what is declared at the top level of a file. */
function sharedTypeNames(tree) {
  const declaration =
    /^(?:(?:export|default|declare|abstract|const) )*(?:class|interface|type|enum) (\w+)/gm;
  const declared = [...tree].flatMap(([file, text]) =>
    [...text.matchAll(declaration)].map(([, name]) => ({ name, file }))
  );
  return [...Map.groupBy(declared, ({ name }) => name)]
    .filter(([, types]) => types.length > 1)
    .map(([name, types]) => `${name}: ${types.map(({ file }) => file).join(", ")}`);
}

function named(imports) {
  return imports.map((files) => files.join(" > "));
}

const SOURCE = readTree("protocol", "src");

/** The source with a line added to a file, which may be a new one. */
function planted(file, line) {
  return new Map(SOURCE).set(file, `${SOURCE.get(file) ?? ""}${line}\n`);
}

function plantedImport(from, to) {
  const path = "../".repeat(from.split("/").length - 1) + to;
  return planted(from, `import type {} from ${JSON.stringify(path)};`);
}

Deno.test("every subfolder has its place in an order", () => {
  assert.deepEqual(misorderedPlaces(SOURCE), []);
  assert.deepEqual(misorderedPlaces(planted("src/io/dns/a.ts", "")), ["src/io/dns"]);
  assert.deepEqual(misorderedPlaces(planted("src/persistence/a.ts", "")), ["src/persistence/."]);
  assert.deepEqual(misorderedPlaces(planted("src/io/os/linux/a.ts", "")).sort(), [
    "src/io/os/.",
    "src/io/os/linux",
  ]);
  const emptied = new Map([...SOURCE].filter(([file]) => !file.startsWith("src/repair/verify/")));
  assert.deepEqual(misorderedPlaces(emptied), ["src/repair/verify"]);
});

Deno.test("no import points up an order", () => {
  assert.deepEqual(named(upwardImports(SOURCE)), []);
  for (
    const [from, to] of [
      ["protocol/link.ts", "src/base/queue.ts"],
      ["src/link/context.ts", "src/node/mod.ts"],
      ["src/persistence/log/journal.ts", "src/persistence/spool/spool.ts"],
      ["src/replication/replica.ts", "src/replication/primary/stream.ts"],
      ["src/io/os/libc.ts", "src/io/log.ts"],
      ["src/node/node.ts", "src/node/mod.ts"],
      ["src/cli/main.ts", "test/sim/world.ts"],
    ]
  ) {
    assert.deepEqual(named(upwardImports(plantedImport(from, to))), [`${from} > ${to}`]);
  }
});

Deno.test("no import closes a cycle, in tests and benchmarks either", () => {
  assert.deepEqual(filesInCycles(readTree("protocol", "src", "bench", "test")), []);
  const files = ["src/repair/fetch.ts", "src/repair/gather.ts"];
  assert.deepEqual(filesInCycles(plantedImport(...files)), files);
});

Deno.test("a folder with a mod.ts is used through it", () => {
  assert.deepEqual(named(importsPastSurfaces(SOURCE)), []);
  const files = ["src/repair/decode.ts", "src/coding/field.ts"];
  assert.deepEqual(named(importsPastSurfaces(plantedImport(...files))), [files.join(" > ")]);
});

Deno.test("no two types share a name", () => {
  assert.deepEqual(sharedTypeNames(SOURCE), []);
  for (const line of ["interface Replica {}", "export abstract class Replica {}", "type Replica"]) {
    assert.deepEqual(sharedTypeNames(planted("src/base/queue.ts", line)), [
      "Replica: src/base/queue.ts, src/replication/replica.ts",
    ]);
  }
});

Deno.test("the source calls nothing that Node 20 lacks and Deno has", () => {
  const newer = /\b(?:(?:Map|Object)\.groupBy|Array\.fromAsync|Promise\.(?:withResolvers|try))\(/;
  assert.match("Map.groupBy(items, keyOf)", newer);
  assert.deepEqual([...SOURCE].filter(([, text]) => newer.test(text)).map(([file]) => file), []);
});

Deno.test("what serves requests has no private getter, each use of which V8 looks up in C++", () => {
  const serving = /^src\/(storage|commands|link|pubsub|replication|node|frontend)\//;
  const files = [...SOURCE].filter(([file]) => serving.test(file));
  assert.ok(files.length > 0);
  assert.deepEqual(files.filter(([, text]) => /^ +get #/m.test(text)).map(([file]) => file), []);
});
