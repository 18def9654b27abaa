/** Runs the examples of docs/client.md as programs. One that leaves a socket or timer never ends. */
import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { finish, spawnDeno } from "../cli/weft.ts";

const PAGE = new URL("../../docs/client.md", import.meta.url);
const LIBRARY = new URL("../../src/client/mod.ts", import.meta.url);
const IMPORTS = 'import assert from "node:assert/strict";\nimport { connect } from "weftkv";\n';

export async function runExamples(server) {
  const examples = [...readFileSync(PAGE, "utf8").matchAll(/^```ts\n(.*?)^```/gms)];
  assert.ok(examples.length > 0);
  const folder = mkdtempSync(join(tmpdir(), "weft-examples-"));
  try {
    for (const [, example] of examples) {
      const program = example.startsWith(IMPORTS) ? example : IMPORTS + example;
      const path = join(folder, "example.ts");
      writeFileSync(
        path,
        program.replaceAll('"weftkv"', `"${LIBRARY}"`).replaceAll("127.0.0.1:1600", server),
      );
      const { code, stderr } = await finish(spawnDeno(path));
      assert.equal(code, 0, `${example}\n${stderr}`);
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
}
