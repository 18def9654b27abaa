/** Bundles one entry point for Node. The binary and the npm package share these settings. */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Plugin, stop } from "esbuild";
import { joinChunks } from "./join_chunks.ts";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** Bundled CommonJS packages call `require`, which an ES module lacks. */
const REQUIRE = 'import { createRequire as createBundleRequire } from "node:module";\n' +
  "const require = createBundleRequire(import.meta.url);";

export interface BundleOptions {
  outfile: string;
  /** A command is the main module, starts with a shebang and may hold CommonJS packages. */
  kind: "command" | "library";
  /** Packages to import at run time instead. */
  external?: string[];
}

/** Returns the files that went in, relative to the root. */
export async function bundle(entry: string, options: BundleOptions): Promise<string[]> {
  const command = options.kind === "command";
  try {
    const { metafile, outputFiles } = await build({
      absWorkingDir: ROOT,
      entryPoints: [entry],
      outdir: dirname(options.outfile),
      entryNames: "main",
      splitting: command,
      write: false,
      external: options.external,
      bundle: true,
      platform: "node",
      format: "esm",
      target: "node20",
      metafile: true,
      define: { "import.meta.main": "false" },
      plugins: command ? [asMainModule(join(ROOT, entry))] : [],
    });
    const chunks = new Map(outputFiles.map(({ path, text }) => [`./${basename(path)}`, text]));
    const text = command
      ? `#!/usr/bin/env node\n${REQUIRE}\n${joinChunks(chunks, "./main.js")}`
      : outputFiles[0].text;
    mkdirSync(dirname(options.outfile), { recursive: true });
    writeFileSync(options.outfile, text, { mode: command ? 0o755 : 0o644 });
    return Object.keys(metafile!.inputs);
  } finally {
    await stop();
  }
}

/** Bundled modules share one `import.meta`, so `import.meta.main` is settled here, file by file. */
function asMainModule(entryPath: string): Plugin {
  return {
    name: "main-module",
    setup: (plugin) =>
      plugin.onLoad({ filter: /\.ts$/ }, ({ path }) => {
        if (path !== entryPath) return undefined;
        const source = readFileSync(path, "utf8").replace(/^#!.*/, "");
        return { contents: source.replaceAll("import.meta.main", "true"), loader: "ts" };
      }),
  };
}
