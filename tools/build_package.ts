/**
 * Makes dist/npm, which is all that the npm package ships: the command, the client library and its
 * types. npm runs this as `prepare`, both to pack and to install from git.
 */
import { chmodSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { generateDtsBundle } from "dts-bundle-generator";
import manifest from "../package.json" with { type: "json" };
import { bundle, ROOT } from "./bundle.ts";

const CLIENT_ENTRY = "src/client/mod.ts";
const SERVER_CODE = /^src\/(cli|coding|coordinator|frontend|node|storage)\//;

const out = join(ROOT, "dist", "npm");
const external = Object.keys(manifest.dependencies);
rmSync(out, { recursive: true, force: true });

await bundle("main.ts", { outfile: join(out, "weft.js"), kind: "command", external });
chmodSync(join(out, "weft.js"), 0o755);

const outfile = join(out, "client.js");
const clientFiles = await bundle(CLIENT_ENTRY, { outfile, kind: "library", external });
const serverFiles = clientFiles.filter((file) => SERVER_CODE.test(file));
if (serverFiles.length > 0) {
  throw new Error(`The client imports server code: ${serverFiles.join(", ")}`);
}

const [types] = generateDtsBundle(
  [{
    filePath: join(ROOT, CLIENT_ENTRY),
    output: { noBanner: true, exportReferencedTypes: false },
  }],
  { preferredConfigPath: join(ROOT, "tools", "declarations.json") },
);
writeFileSync(join(out, "client.d.ts"), types);
