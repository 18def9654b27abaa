/**
 * Bundles the status page's TypeScript into the one script that browsers get. That script is
 * committed, so that running Weft needs no compiler and reads no file.
 */
import { writeFileSync } from "node:fs";
import { build, stop } from "esbuild";
import { ROOT } from "./bundle.ts";

export const PAGE_SCRIPT_URL = new URL(
  "../src/observe/page/main.min.js",
  import.meta.url,
);

const BANNER = `// Generated from src/observe/page/main.ts by \`deno task page\`. Do not edit.
// deno-fmt-ignore-file
// deno-lint-ignore-file`;

/** The text that src/observe/page/main.min.js must have. */
export async function generatePageScript(): Promise<string> {
  try {
    const { outputFiles } = await build({
      absWorkingDir: ROOT,
      entryPoints: ["src/observe/page/main.ts"],
      bundle: true,
      minify: true,
      format: "esm",
      target: "es2023",
      banner: { js: BANNER },
      write: false,
    });
    return outputFiles[0].text;
  } finally {
    await stop();
  }
}

if (import.meta.main) {
  writeFileSync(PAGE_SCRIPT_URL, await generatePageScript());
}
