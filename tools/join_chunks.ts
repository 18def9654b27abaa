/**
 * Joins the chunks of a split bundle into one file, each as a function that runs when it is first
 * needed.
 *
 * That is for speed. V8 takes a function's constants and functions as fixed, and compiles them into the
 * code that uses them. At a module's top level, and in the wrappers with which esbuild loads modules
 * lazily, it loads and checks each one at every use, which costs a node a tenth of its time.
 *
 * Node's own modules are required where they are used. An import would load them all at each start, and
 * run every lazy getter that they export: that of `node:http` loads a whole HTTP client.
 */
import { isBuiltin } from "node:module";

/** How esbuild prints a chunk's imports and exports. Any that these miss is a syntax error. */
const IMPORT = /^import (?:([^;"]+) from )?"([^"]+)";$/gm;
const DYNAMIC_IMPORT = /\bimport\("(\.\/[^"]+)"\)/g;
const EXPORT = /^export \{([^}]*)\};$/m;
const DEFAULT_EXPORT = /^export default (.*);$/m;

/** `chunks` are by their paths from each other. The result needs a `require` in its scope. */
export function joinChunks(chunks: Map<string, string>, entry: string): string {
  const externals = new Map<string, string>();
  const moduleOf = (path: string) => {
    if (chunks.has(path)) return `chunks[${JSON.stringify(path)}]()`;
    if (isBuiltin(path)) return `builtin(require(${JSON.stringify(path)}))`;
    if (!externals.has(path)) externals.set(path, `external$${externals.size}`);
    return externals.get(path)!;
  };
  const convert = (source: string) =>
    source
      .replace(IMPORT, (_, names, path) => `${declare(names)}${moduleOf(path)};`)
      .replace(DYNAMIC_IMPORT, (_, path) => `Promise.resolve().then(() => ${moduleOf(path)})`)
      .replace(DEFAULT_EXPORT, "return { default: $1 };")
      .replace(EXPORT, (_, names) => `return {${names.replace(/(\S+) as ([\w$]+)/g, "$2: $1")}};`);
  const lazy = [...chunks].filter(([path]) => path !== entry).map(([path, source]) =>
    `${JSON.stringify(path)}: once(function () {\n${convert(source)}}),`
  );
  const main = convert(chunks.get(entry)!);
  return [
    ...[...externals].map(([path, name]) => `import * as ${name} from ${JSON.stringify(path)};`),
    "const once = (load, loaded) => () => loaded ??= load() ?? {};",
    "const builtin = (module) => Object.create(module, { default: { value: module } });",
    `const chunks = {\n${lazy.join("\n")}\n};`,
    `(() => {\n${main}})();\n`,
  ].join("\n");
}

/** Turns the names of an import into the start of a declaration. */
function declare(names: string | undefined): string {
  if (names === undefined) return "";
  if (names.startsWith("* as ")) return `const ${names.slice("* as ".length)} = `;
  const fields = names.replace(/^[\w$]+/, "default: $&").replace(/[{}]/g, "");
  return `const {${fields.replaceAll(" as ", ": ")}} = `;
}
