/** Streams of entries between a keyspace and files or Redis: what `weft export` and `import` run. */
export { BATCH_BYTES } from "./batches.ts";
export {
  BadInput,
  quoteKey,
  type Source,
  type SourceContext,
  type TransferEntry,
} from "./entry.ts";
export { formatLines } from "./json_lines.ts";
export { KeyspaceClient, type RefusedEntry } from "./keyspace.ts";
export { type FileOptions, readFile } from "./read_file.ts";
export { readRedis } from "./redis/read_redis.ts";
export type { RedisOptions } from "./redis/session.ts";
export { hasPassword, isRedisUrl, parseRedisUrl } from "./redis/url.ts";
