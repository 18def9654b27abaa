/** Streams of entries between a keyspace and files or Redis: what `weft export` and `import` run. */
export { BATCH_BYTES } from "./batches.ts";
export { BadInput, type Entry, quote, type Source, type SourceContext } from "./entry.ts";
export { formatLine } from "./json_lines.ts";
export { Keyspace } from "./keyspace.ts";
export { type FileOptions, readFile } from "./read_file.ts";
export { readRedis } from "./redis.ts";
