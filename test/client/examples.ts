/**
 * Runs the examples of docs/reference/client.md as programs. One that leaves a socket or timer
 * never ends.
 */
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { bundle } from "../../tools/bundle.ts";
import { finish, launch } from "../cli/weft.ts";
import { lacks } from "../support/peers.ts";

const PAGE = new URL("../../docs/reference/client.md", import.meta.url);
export const LIBRARY = fileURLToPath(new URL("../../src/client/mod.ts", import.meta.url));
const IMPORTS = 'import assert from "node:assert/strict";\nimport { connect } from "weftkv";\n';

const all = [...readFileSync(PAGE, "utf8").matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) =>
  code
);
export const SECURE_EXAMPLES = all.filter((example) => example.includes("tls:"));
export const PLAIN_EXAMPLES = all.filter((example) => !example.includes("tls:"));

/** Each gives the command that runs a TypeScript file. */
export const RUNTIMES = [
  { name: "Deno", ignore: false, commandFor: (path) => [Deno.execPath(), "run", "-A", "-q", path] },
  {
    name: "Node",
    ignore: lacks("node", "--version"),
    async commandFor(path) {
      await bundle(path, { outfile: `${path}.mjs`, kind: "library" });
      return ["node", `${path}.mjs`];
    },
  },
];

/** They run in `folder`. */
export async function runExamples(examples, runtime, server, folder) {
  assert.ok(examples.length > 0);
  for (const example of examples) {
    const program = example.startsWith(IMPORTS) ? example : IMPORTS + example;
    const path = join(folder, "example.ts");
    writeFileSync(
      path,
      program.replaceAll('"weftkv"', JSON.stringify(LIBRARY)).replaceAll("127.0.0.1:1600", server),
    );
    const { code, stderr } = await finish(launch(await runtime.commandFor(path), { cwd: folder }));
    assert.equal(code, 0, `${example}\n${stderr}`);
  }
}
