/** The client library: what `import ... from "weftkv"` gives. It loads no server code. */
export type { Reply } from "../../protocol/x253_call.ts";
export { Client, connect } from "./client.ts";
export { type ErrorCode, NotAppliedError, OutcomeUnknownError, WeftError } from "./errors.ts";
export type {
  Argument,
  Bytes,
  CallOptions,
  ConnectOptions,
  PutOptions,
  ReadOptions,
  ScanOptions,
  SecurityOptions,
  TlsOptions,
  WriteOptions,
} from "./options.ts";
