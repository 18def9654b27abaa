/** The commands that open, guard and close a transaction. */
import { cloneBytes } from "../../../../protocol/bytes.ts";
import { Flag, KEY_BYTES_MAX, Kind, Status, STEPS_MAX } from "../../../../protocol/operation.ts";
import { OK, type RespReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError, ONLY_KEYS } from "../../../commands/mod.ts";
import { Access } from "../../access.ts";
import type { RespClient } from "../client/client.ts";
import { errorOf } from "../client/errors.ts";
import { slotOfWord } from "../client/steps.ts";
import { Transaction } from "../client/transaction.ts";
import { local, type LocalCommand } from "./command.ts";
import { newOperation, RespJob, type Task } from "./job.ts";

const WATCHES_MAX = STEPS_MAX / 8;

function multi(client: RespClient): RespReply {
  if (client.transaction !== null) throw new CommandError("ERR MULTI calls can not be nested");
  client.transaction = new Transaction(client);
  return OK;
}

function exec(client: RespClient): Transaction {
  const { transaction, watches, isWatchLost } = client;
  if (transaction === null) throw new CommandError("ERR EXEC without MULTI");
  client.endTransaction();
  if (transaction.isSpoilt || isWatchLost) {
    throw new CommandError("EXECABORT Transaction discarded because of previous errors.");
  }
  transaction.seal(watches);
  return transaction;
}

function discard(client: RespClient): RespReply {
  if (client.transaction === null) throw new CommandError("ERR DISCARD without MULTI");
  client.endTransaction();
  return OK;
}

function unwatch(client: RespClient): RespReply {
  if (client.transaction === null) client.endTransaction();
  return OK;
}

function watch(client: RespClient, words: Words): RespJob {
  if (client.transaction !== null) throw new CommandError("ERR WATCH inside MULTI is not allowed");
  client.checkRoute(slotOfWord(words, 1), Access.Write);
  return new RespJob(client, readVersions(client, words));
}

function* readVersions(client: RespClient, words: Words): Task {
  // A pipelined EXEC must not run unguarded because its WATCH failed.
  const wasLost = client.isWatchLost;
  client.isWatchLost = true;
  const keyspace = client.keyspace().id;
  if (client.watches.length + words.count - 1 > WATCHES_MAX) {
    throw new CommandError(`ERR a connection may watch ${WATCHES_MAX} keys`);
  }
  const reads = Array.from({ length: words.count - 1 }, (_, index) => {
    if (words.length(index + 1) > KEY_BYTES_MAX) throw new CommandError(errorOf(Status.TooLarge));
    const read = newOperation(Kind.Get, keyspace);
    read.request.setKey(cloneBytes(words.bytes, words.start(index + 1), words.end(index + 1)));
    read.request.flags = Flag.WithVersion | Flag.WithoutValue;
    return read;
  });
  yield reads;
  for (const { request: { key }, result: { version } } of reads) {
    client.watches.push({ keyspace, key, version });
  }
  client.isWatchLost = wasLost;
  return OK;
}

export const MULTI_COMMANDS: LocalCommand[] = [
  local("multi", 1, multi, { inMulti: "runs", pipelined: true }),
  local("exec", 1, exec, { inMulti: "runs", pipelined: true }),
  local("discard", 1, discard, { inMulti: "runs", pipelined: true }),
  local("watch", -2, watch, { inMulti: "runs", access: Access.Read, keys: ONLY_KEYS }),
  local("unwatch", 1, unwatch, { pipelined: true }),
];
