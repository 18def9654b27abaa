/**
 * Compiles the AssemblyScript kernel into a TypeScript module of base64 strings. That module is
 * committed, so that running Weft needs no compiler and reads no file.
 */
import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import asc from "assemblyscript/asc";

const SOURCE_URL = new URL("../src/coding/kernel.as", import.meta.url);
export const KERNEL_MODULE_URL = new URL("../src/coding/kernel_binary.ts", import.meta.url);

async function compileToBase64(features: string): Promise<string> {
  const source = readFileSync(SOURCE_URL, "utf8");
  let base64 = "";
  const flags = `-O3 --runtime stub --importMemory --enable ${features} --outFile kernel.wasm`;
  const { error, stderr } = await asc.main(["kernel.ts", ...flags.split(" ")], {
    readFile: (name) => name === "kernel.ts" ? source : null,
    writeFile: (_name, contents) => void (base64 = Buffer.from(contents).toString("base64")),
    listFiles: () => [],
  });
  if (error) throw new Error(`The kernel does not compile:\n${stderr}`, { cause: error });
  return base64;
}

/** The text that src/coding/kernel_binary.ts must have. */
export async function generateKernelModule(): Promise<string> {
  return `// Generated from src/coding/kernel.as by \`deno task kernel\`. Do not edit.

export const SIMD_BASE64: string =
  "${await compileToBase64("simd")}";

export const RELAXED_SIMD_BASE64: string =
  "${await compileToBase64("simd,relaxed-simd")}";
`;
}

if (import.meta.main) writeFileSync(KERNEL_MODULE_URL, await generateKernelModule());
