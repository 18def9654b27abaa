/** Stores what comes in the format of a dump: a master's snapshot, and the copies of stale keys. */
import { Writer } from "../../../protocol/bytes.ts";
import { Kind } from "../../../protocol/operation.ts";
import { WeftError } from "../../client/mod.ts";
import { ClientRequest } from "../../client/request.ts";
import { groupBy } from "../../base/group_by.ts";
import { openPayload, RdbError, RdbOpcode, type RdbRecord, writeRdbString } from "../../rdb/mod.ts";
import { faultOfKey } from "../entry.ts";
import { bufferOf } from "../plain_text.ts";
import { loadDump } from "../rdb_import/load_dump.ts";
import type { KeyspaceClient } from "../weft/keyspace.ts";
import { CannotFollow, StartAgain } from "./faults.ts";
import { type Losses, UNFOLLOWED } from "./losses.ts";
import type { KeyReading } from "./master.ts";
import type { StaleKey, StaleKeys } from "./stale_keys.ts";
import type { FollowTarget } from "./target.ts";

const FIRST_VALKEY_VERSION = 80;

export interface KeyCopy extends KeyReading {
  stale: StaleKey;
}

export interface DumpStorage {
  target: FollowTarget;
  losses: Losses;
  clientFor(database: number): Promise<KeyspaceClient>;
}

/** Resolves to the database in which the stream begins: a replica passes its master's on with no SELECT. */
export async function loadSnapshot(
  bytes: AsyncGenerator<Uint8Array>,
  { target, losses, clientFor }: DumpStorage,
  onKey: (database: number, key: Uint8Array) => void,
): Promise<number> {
  let streamDatabase = 0;
  const onRecord = (record: RdbRecord) => {
    if (record.kind === "aux" && record.name === "repl-stream-db") {
      streamDatabase = Math.max(0, Number(`${bufferOf(record.value)}`));
    }
    const isKey = record.kind === "string" || record.kind === "part" && record.part === 1;
    if (isKey && target.follows(record.database)) onKey(record.database, record.key);
  };
  await clientFor(target.firstDatabase);
  await loadDump(bytes, {
    leftOut: losses,
    keepsExpired: true,
    onRecord,
    open: async (database) => target.follows(database) ? await clientFor(database) : UNFOLLOWED,
  }).catch(explain);
  return streamDatabase;
}

/** No other write to these keys may be on its way. Those that Weft does not take stay stale. */
export async function storeCopies(
  copies: KeyCopy[],
  { losses, clientFor }: DumpStorage,
  staleKeys: StaleKeys,
): Promise<void> {
  for (const [database, own] of groupBy(copies, ({ stale }) => stale.database)) {
    const client = await clientFor(database);
    // A key that Weft cannot hold any more must not keep an older value.
    const deletes = own.filter(({ stale }) => faultOfKey(stale.key) === null)
      .map(({ stale }) => new ClientRequest(Kind.Delete, 0).withKey(stale.key));
    const options = { leftOut: losses, keepsExpired: true, open: () => Promise.resolve(client) };
    try {
      await client.send(deletes);
      await loadDump(dumpOf(own), options);
    } catch (error) {
      if (error instanceof WeftError) continue;
      explain(error);
    }
    for (const { stale } of own) staleKeys.settle(stale);
  }
}

function explain(error: unknown): never {
  if (error instanceof WeftError) {
    throw new StartAgain(`Weft did not take the snapshot (${error.message})`);
  }
  throw error instanceof RdbError
    ? new CannotFollow(`cannot read Redis's dump: ${error.message}`)
    : error;
}

/** A dump with these keys and no checksum. DUMP gives a value's type and its bytes as a dump has them. */
async function* dumpOf(copies: KeyCopy[]): AsyncGenerator<Uint8Array> {
  const keys = new Writer();
  let version = 1;
  for (const { stale, payload, expiresAtMs } of copies) {
    if (payload === null) continue;
    const value = openPayload(payload);
    if (value === null) throw new StartAgain("Redis gave a damaged copy of a key");
    version = value.version;
    if (expiresAtMs !== 0) {
      keys.u8(RdbOpcode.ExpiryMs);
      const at = keys.reserve(8);
      keys.view.setBigUint64(at, BigInt(expiresAtMs), true);
    }
    keys.u8(value.body[0]);
    writeRdbString(keys, stale.key);
    keys.raw(value.body, 1, value.body.length);
  }
  keys.u8(RdbOpcode.End);
  keys.raw(new Uint8Array(8));
  const magic = version < FIRST_VALKEY_VERSION ? "REDIS0" : "VALKEY";
  yield new TextEncoder().encode(magic + `${version}`.padStart(3, "0"));
  yield keys.take();
}
