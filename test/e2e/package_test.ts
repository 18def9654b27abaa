/** Installs Weft as a user would, outside the checkout, and runs it on the machine's Node. */
import assert from "node:assert/strict";
import { execFile, spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { freePort, Server, until } from "../../bench/cluster.ts";
import manifest from "../../package.json" with { type: "json" };

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const TSC = join(ROOT, "node_modules", "typescript", "bin", "tsc");
const INSTALL = ["install", "--prefer-offline", "--no-audit", "--no-fund"];

const toolsMissing = ["node", "npm", "git"].some((tool) => spawnSync(tool, ["--version"]).error);
const ignore = toolsMissing && process.env.CI !== "true";

const PROGRAM = `
import { connect } from "weftkv";

declare const process: { argv: string[] };
const db = await connect({ servers: [process.argv[2]] });
await db.put("greeting", "hel");
await db.call("EVAL", "redis.call('APPEND', KEYS[1], cjson.decode(ARGV[1]))", 1, "greeting", '"lo"');
const value: Uint8Array | null = await db.get("greeting");
console.log(new TextDecoder().decode(value!));
await db.close();

// @ts-expect-error: this compiles only if the import has lost its types.
export const misuse = (): Promise<number> => db.get("greeting");
`;

async function run(cwd, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd, timeout: 300_000 })).stdout;
  } catch (error) {
    assert.fail(`${error.message}\n${error.stdout}`);
  }
}

/** Packing builds in place, so it gets a copy: the working tree as a repository of one commit. */
async function copyAsRepository(repository) {
  for (const path of ["main.ts", "deno.json", "deno.lock", "package.json", ".gitignore"]) {
    cpSync(join(ROOT, path), join(repository, path));
  }
  for (const path of ["src", "protocol", "bench", "tools"]) {
    cpSync(join(ROOT, path), join(repository, path), { recursive: true });
  }
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"];
  await run(repository, "git", "init");
  await run(repository, "git", "add", ".");
  await run(repository, "git", ...settings.flatMap((s) => ["-c", s]), "commit", "-m", "Copy");
}

async function checkInstalled(project) {
  const weft = join(project, "node_modules", ".bin", "weft");
  assert.ok((await run(project, weft, "--version")).includes(manifest.version));
  assert.ok(!existsSync(join(project, "node_modules", "weftkv", "src")));

  writeFileSync(join(project, "use.mts"), PROGRAM);
  await run(project, "node", TSC, "--strict", "--module", "nodenext", "use.mts");

  const port = await freePort();
  await using server = new Server(port, [weft, "serve", "--port", `${port}`]).start();
  const state = () => `it ${server.isRunning ? "runs" : "has exited"}, and says: ${server.log}`;
  // An open port would not show whose it is.
  await until(() => `weft serve; ${state()}`, () => server.log.includes("is listening"));
  const output = await run(project, "node", "use.mjs", server.address).catch(String);
  assert.equal(output, "hello\n", `${output}\nAs for weft serve, ${state()}`);
}

const sources = {
  "the packed tarball": async (repository) => {
    await run(repository, "npm", "pack");
    return join(repository, `weftkv-${manifest.version}.tgz`);
  },
  "a git URL": (repository) => `git+${pathToFileURL(repository)}`,
};

for (const [name, specifierOf] of Object.entries(sources)) {
  Deno.test(`npm install of ${name} gives the command and a typed import`, { ignore }, async () => {
    const folder = mkdtempSync(join(tmpdir(), "weft-package-"));
    try {
      const [repository, project] = [join(folder, "repository"), join(folder, "project")];
      await copyAsRepository(repository);
      mkdirSync(project);
      writeFileSync(join(project, "package.json"), "{}");
      await run(project, "npm", ...INSTALL, await specifierOf(repository));
      await checkInstalled(project);
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  });
}
