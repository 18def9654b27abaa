/** RDB, the format of Redis's and Valkey's dumps. */
export { Crc64 } from "./crc64.ts";
export { CHECKSUM_BYTES, RdbOpcode } from "./format.ts";
export {
  isDisputedLength,
  StreamNodeWriter,
  writeConsumerHead,
  writeGroupHead,
  writePendingEntry,
  writeRawId,
  writeStreamTotals,
} from "./stream_writer.ts";
export {
  writeRdbDatabase,
  writeRdbHeader,
  writeRdbKey,
  writeRdbLength,
  writeRdbScore,
  writeRdbString,
  WRITTEN_TYPES,
} from "./writer.ts";
export { RdbError } from "./error.ts";
export { RDB_HEADER_BYTES, RdbReader, type RdbReaderOptions, rdbVersionOf } from "./reader.ts";
export { claimedStringLength, endPayload, openPayload } from "./payload.ts";
export type * from "./records.ts";
export { readRdbValue } from "./values.ts";
