/** Streams of entries between a keyspace and files or Redis: what `weft export` and `import` run. */
export { BATCH_BYTES, batchesOf } from "./batches.ts";
export { type CollectionType, isCollectionType } from "./collection_part.ts";
export {
  BadInput,
  byteCountOf,
  isPart,
  quoteKey,
  type Source,
  type SourceContext,
  totalsOf,
  type Transferred,
} from "./entry.ts";
export { TargetNotEmpty } from "./follow/faults.ts";
export type { FollowStatus } from "./follow/follower.ts";
export type { FollowVerdict } from "./follow/switchover.ts";
export { formatLines } from "./json_lines.ts";
export { RdbExport } from "./rdb_export/rdb_export.ts";
export { ScratchFileError } from "./rdb_export/scratch_space.ts";
export type { DumpTarget } from "./rdb_import/batch_writer.ts";
export { checkDump, type RereadableBytes } from "./rdb_import/check_dump.ts";
export {
  describeOmission,
  LeftOut,
  type OmissionKind,
  skippedKeys,
} from "./rdb_import/left_out.ts";
export { loadDump } from "./rdb_import/load_dump.ts";
export { type FileOptions, readFile } from "./read_file.ts";
export {
  ErrorReply,
  type RedisCommand,
  type RedisConnection,
  type RedisReply,
} from "./redis/connection.ts";
export { primariesOf } from "./redis/primaries.ts";
export { readRedis } from "./redis/read_redis.ts";
export { commandRefused, isUnavailable, openSession, type RedisOptions } from "./redis/session.ts";
export { hasPassword, isRedisUrl, parseRedisUrl } from "./redis/url.ts";
export { peek } from "./text.ts";
export { keyspaceOfDatabase } from "./weft/databases.ts";
export { KeyspaceClient } from "./weft/keyspace.ts";
export { causeOf, type RefusedEntry } from "./weft/refusal.ts";

/** It needs the command table, which no other import or export loads. */
export const loadFollower = () => import("./follow/follower.ts");
export { bufferOf, plainTextOf } from "./plain_text.ts";
