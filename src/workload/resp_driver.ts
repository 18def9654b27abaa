/** Drives one server that speaks RESP2: GET and SET for one key, MGET and MSET for a batch. */
import { credentialsOf } from "../client/credentials.ts";
import type { SecurityOptions } from "../client/mod.ts";
import type { Driver } from "./driver.ts";
import {
  lineText,
  NO_BLOCK,
  type PendingCommand,
  readNumber,
  TextPipeline,
  unreadable,
  type Values,
} from "./text_pipeline.ts";

const [BULK, ARRAY, SIMPLE, ERROR, INTEGER] = new TextEncoder().encode("$*+-:");
const MINUS = ERROR;
/** In a command's cursor: the reply was one line. */
const ENDED = 1;

/**
 * `database` is what to SELECT: a number, or for Weft also a keyspace's name. With `replicas`, each
 * write is followed by a WAIT for that many.
 */
export async function connectResp(
  address: string,
  database?: string,
  security: SecurityOptions = {},
  replicas?: number,
): Promise<Driver> {
  const credentials = credentialsOf(security);
  const pipeline = new TextPipeline(address, credentials, {
    parseLine,
    isComplete: (command) => command.cursor === ENDED || command.values.length === command.count,
    greet: () =>
      Promise.all([
        credentials.secret && send("AUTH", [credentials.secret]),
        database === undefined
          ? send("PING", [])
          : send("SELECT", [new TextEncoder().encode(database)]),
      ]),
  });

  function bulk(bytes: Uint8Array): void {
    pipeline.out.u8(BULK);
    pipeline.numberLine(bytes.length);
    pipeline.out.raw(bytes);
    pipeline.endLine();
  }

  function send(name: string, keys: Uint8Array[], values?: Uint8Array[]): Promise<Values> {
    const reply = pipeline.begin(keys.length, values === undefined);
    pipeline.out.u8(ARRAY);
    pipeline.numberLine(1 + keys.length * (values ? 2 : 1));
    pipeline.out.u8(BULK);
    pipeline.numberLine(name.length);
    pipeline.ascii(name);
    pipeline.endLine();
    for (let index = 0; index < keys.length; index++) {
      bulk(keys[index]);
      if (values) bulk(values[index]);
    }
    return reply;
  }

  const untilCopied = [`${replicas}`, "0"].map((word) => new TextEncoder().encode(word));
  await pipeline.open();
  return {
    get: (keys) => send(keys.length === 1 ? "GET" : "MGET", keys),
    put(keys, values) {
      const written = send(keys.length === 1 ? "SET" : "MSET", keys, values);
      return replicas === undefined ? written : Promise.all([written, send("WAIT", untilCopied)]);
    },
    close: () => pipeline.close(),
  };
}

function parseLine(command: PendingCommand, bytes: Uint8Array, start: number, end: number): number {
  const type = bytes[start];
  if (type === BULK) {
    if (bytes[start + 1] !== MINUS) return readNumber(bytes, start + 1, end);
    command.values.push(null);
  } else if (type === SIMPLE || type === ERROR || type === INTEGER) {
    if (type === ERROR) command.error = lineText(bytes, start + 1, end);
    command.cursor = ENDED;
  } else if (type !== ARRAY) throw unreadable(bytes, start, end);
  return NO_BLOCK;
}
