/** SCRIPT. The scripts are the cluster's, whatever the keyspace, as they are a Redis server's. */
import { OK, type RespReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { addScript, CommandError, loadScript } from "../../../commands/mod.ts";
import type { Receipt } from "../../../pubsub/mod.ts";
import { Access, EVERY_KEYSPACE } from "../../access.ts";
import type { RespClient } from "../client/client.ts";
import { local, type LocalCommand } from "./command.ts";
import { family } from "./family.ts";

const TRAITS = { access: Access.Read };

export const SCRIPT_COMMAND: LocalCommand = family("script", [
  local("load", 3, load, { ...TRAITS, inMulti: "early", runEarly: keep }),
  local("exists", -3, exists, TRAITS),
  local("flush", -2, flush, TRAITS),
  local("kill", 2, kill, TRAITS),
]);

function load(client: RespClient, words: Words): RespReply {
  const { scripts } = client.context.service;
  const script = loadScript(scripts.cache, words, 2);
  scripts.share(script, confirmerOf(client.connection.receipt(false), script.source.length));
  return script.sha;
}

/** EXEC does this for all of its scripts in one turn, so it compiles none. */
function keep({ context: { service } }: RespClient, words: Words): void {
  addScript(service.scripts.cache, words, 2);
}

function exists({ context: { service } }: RespClient, words: Words): RespReply {
  const { cache } = service.scripts;
  return Array.from({ length: words.count - 2 }, (_, index) => {
    const sha = cache.shaAt(words.bytes, words.start(2 + index), words.end(2 + index));
    return cache.find(sha) === null ? 0 : 1;
  });
}

function flush(client: RespClient, words: Words): RespReply {
  const hasMode = words.count === 3 && (words.isAnyCase(2, "sync") || words.isAnyCase(2, "async"));
  if (words.count > 2 && !hasMode) {
    throw new CommandError("ERR SCRIPT FLUSH only support SYNC|ASYNC option");
  }
  if (client.rights.access(EVERY_KEYSPACE) !== Access.Write) {
    throw new CommandError(
      "NOPERM all keyspaces share their scripts, so SCRIPT FLUSH needs the right to write them all",
    );
  }
  // The next command waits as it does behind SUBSCRIBE, or a node could still give it a flushed script.
  client.mayBeSubscribed = true;
  client.context.service.scripts.flush(confirmerOf(client.connection.receipt(true), 0));
  return OK;
}

/** A script runs within one turn of its node, so no command ever finds one running. */
function kill(): never {
  throw new CommandError("NOTBUSY No scripts in execution right now.");
}

/** The reply waits until the returned function is called. */
function confirmerOf(receipt: Receipt, byteCount: number): () => void {
  receipt.expect(byteCount);
  return () => receipt.confirm(byteCount);
}
