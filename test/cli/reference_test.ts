import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { buildProgram } from "../../src/cli/main.ts";

const read = (page) => readFileSync(new URL(`../../docs/${page}.md`, import.meta.url), "utf8");

/** Their flags are the settings, which `settings_test.ts` looks for. */
const SERVERS = ["serve", "coordinator"];
const OWN_PAGES = { plan: ["reference/plan"], top: ["operating/hot-keys"] };

Deno.test("the reference names every command and every flag", async () => {
  const reference = read("reference/commands");
  const { commands } = await buildProgram(undefined);
  const missing = commands.flatMap((command) => {
    const name = command.name();
    const text = [reference, ...(OWN_PAGES[name] ?? []).map(read)].join();
    const flags = [command, ...command.commands].flatMap(({ options }) => options);
    return [
      `weft ${name}`,
      ...command.commands.map((child) => `weft ${name} ${child.name()}`),
      ...SERVERS.includes(name) ? [] : flags.map(({ long }) => long),
    ].filter((words) => !new RegExp(`${words}(?![\\w-])`).test(text));
  });
  assert.ok(commands.length > SERVERS.length);
  assert.deepEqual(missing, []);
});
