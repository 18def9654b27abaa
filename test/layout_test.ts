/** Imports point one way, between folders and between files. Imports of types count too. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** A folder may import from those before it. Tests and benchmarks share their harnesses. */
const LAYERS = [
  "protocol",
  "src/base",
  "src/coding",
  "src/storage",
  "src/placement",
  "src/commands",
  "src/plan",
  "src/node",
  "src/coordinator",
  "src/frontend",
  "src/io",
  "src/client",
  "src/observe",
  "src/transfer",
  "src/workload",
  "src/cli",
];

function readImports() {
  const files = ["protocol", "src", "bench", "test"].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name))
  );
  return new Map(
    files.filter((file) => file.endsWith(".ts")).map((file) => {
      const found = readFileSync(join(ROOT, file), "utf8").matchAll(/ from "(\.[^"]+\.ts)"/g);
      return [file, [...found].map(([, path]) => join(dirname(file), path))];
    }),
  );
}

function upwardImports(imports) {
  const layerOf = (file) => {
    const path = file.replace(/^src\/(link|replication|repair|persistence)\//, "src/node/");
    const layer = LAYERS.findIndex((folder) => path.startsWith(`${folder}/`));
    return layer < 0 ? LAYERS.length : layer;
  };
  return [...imports].flatMap(([file, targets]) =>
    targets.filter((target) => layerOf(target) > layerOf(file)).map((to) => `${file} > ${to}`)
  );
}

/** Takes away files that import nothing or that nothing imports, until only cycles are left. */
function filesInCycles(imports) {
  for (let left = [...imports.keys()];;) {
    const imported = new Set(left.flatMap((file) => imports.get(file)));
    const kept = left.filter((file) =>
      imported.has(file) && imports.get(file).some((target) => left.includes(target))
    );
    if (kept.length === left.length) return kept.sort();
    left = kept;
  }
}

Deno.test("no import points up a layer, and none closes a cycle", () => {
  const imports = readImports();
  assert.deepEqual([upwardImports(imports), filesInCycles(imports)], [[], []]);
});

Deno.test("a planted import that does both is found", () => {
  const imports = readImports();
  imports.get("src/storage/index/hash.ts").push("src/replication/replica.ts");
  assert.deepEqual(upwardImports(imports), [
    "src/storage/index/hash.ts > src/replication/replica.ts",
  ]);
  assert(filesInCycles(imports).includes("src/storage/index/hash.ts"));
});
