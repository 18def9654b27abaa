/** The checks that a request passes before it runs, in Redis's order: name, arity, login, rights. */
import type { Words } from "../../../protocol/text_input.ts";
import {
  Command,
  CommandError,
  COMMANDS,
  fitsArity,
  readOnlyFormOf,
  routingKeyOf,
  wrongArity,
} from "../../commands/mod.ts";
import { Access } from "../access.ts";
import type { RespClient } from "./client/client.ts";
import { slotOfWord } from "./client/steps.ts";
import type { LocalCommand, RespCommand } from "./commands/command.ts";
import { findSubcommand } from "./commands/family.ts";
import { isHeldByPause } from "./commands/pause.ts";
import { awaitsPubSub } from "./commands/pubsub.ts";
import { findLocalCommand } from "./commands/table.ts";
import { unknownCommand } from "./commands/unsupported.ts";

const NO_AUTH = "NOAUTH Authentication required.";

/** The request must be admitted again once its session is woken. */
const HELD = "held";

/**
 * The command to run, or null if it has been queued in the open transaction. It is `atHead` if all earlier
 * requests have been answered.
 */
export function admit(
  client: RespClient,
  words: Words,
  atHead: boolean,
): RespCommand | typeof HELD | null {
  const { transaction } = client;
  if (transaction === null) return identify(client, words);
  try {
    const command = identify(client, words);
    if (command === HELD) return HELD;
    if (command instanceof Command) {
      const keyAt = routingKeyOf(command.keys, words);
      if (!transaction.hasKeys && keyAt > 0) {
        client.checkRoute(slotOfWord(words, keyAt), Access.Write);
      }
      transaction.queue(command, words);
      return null;
    }
    const { inMulti } = command;
    if (inMulti === "runs") return command;
    if (inMulti === "refused") {
      throw new CommandError("ERR Command not allowed inside a transaction");
    }
    // Earlier requests must end in the keyspace in which they began.
    if (inMulti === "early" && !atHead) return HELD;
    const run = command.runEarly ?? command.run;
    transaction.queue({ inMulti, run: (kept) => run(client, kept) }, words);
    return null;
  } catch (error) {
    transaction.isSpoilt = true;
    throw error;
  }
}

/** For a local command that has been queued, and is now to run. The login may have changed since. */
export function admitQueued(client: RespClient, words: Words): LocalCommand {
  const found = findLocalCommand(words, 0)!;
  const hasSubcommand = found.subcommands.length > 0 && words.count > 1;
  const command = hasSubcommand ? findSubcommand(found, words) : found;
  client.commandName = command.name;
  client.checkAccess(command);
  return command;
}

function identify(client: RespClient, words: Words): RespCommand | typeof HELD {
  const keyed = COMMANDS.find(words, 0);
  return keyed === null ? admitLocal(client, words) : admitKeyed(client, keyed, words);
}

function admitKeyed(client: RespClient, command: Command, words: Words): Command | typeof HELD {
  client.commandName = command.name;
  if (!fitsArity(command, words.count)) throw new CommandError(wrongArity(command.name));
  command.checkSyntax?.(words);
  if (!client.isLoggedIn) throw new CommandError(NO_AUTH);
  const lacksDatabase = client.lacksDatabase();
  if (client.access === Access.Read) command = readOnlyFormOf(command, words);
  client.checkAccess(command);
  if (client.isPaused && isHeldByPause(client, command)) return HELD;
  if (client.mayBeSubscribed && awaitsPubSub(client, command)) return HELD;
  return lacksDatabase && awaitsDatabase(client, command, words) ? HELD : command;
}

function admitLocal(client: RespClient, words: Words): LocalCommand | typeof HELD {
  let command = findLocalCommand(words, 0);
  client.commandName = command?.name ?? "";
  if (command === null) {
    // A web page can make a browser send HTTP here, and its body must not run as inline commands.
    if (/^(post$|host:)/i.test(words.text(0, 5))) client.wantsToQuit = true;
    throw new CommandError(unknownCommand(words));
  }
  if (command.subcommands.length > 0 && words.count > 1) {
    command = findSubcommand(command, words);
    client.commandName = command.name;
  }
  if (!fitsArity(command, words.count)) {
    const error = wrongArity(command.name);
    if (command.name !== "exec") throw new CommandError(error);
    client.endTransaction();
    throw new CommandError(error.replace("ERR", "EXECABORT Transaction discarded because of:"));
  }
  if (!client.isLoggedIn && !command.anonymous) throw new CommandError(NO_AUTH);
  const lacksDatabase = client.lacksDatabase();
  client.checkAccess(command);
  if (client.isPaused && isHeldByPause(client, command)) return HELD;
  // Channels do not depend on a keyspace's existence.
  if (command.pubsub !== null) return awaitsPubSub(client, command) ? HELD : command;
  if (client.mayBeSubscribed && awaitsPubSub(client, command)) return HELD;
  if (client.transaction?.readsMissingDatabase && command.name === "exec") {
    return awaitsRecentMap(client) ? HELD : command;
  }
  return lacksDatabase && awaitsDatabase(client, command, words) ? HELD : command;
}

function awaitsDatabase(client: RespClient, command: RespCommand, words: Words): boolean {
  const { databaseWait } = client;
  // A read that waits must do so where the writes will come.
  const needsKeyspace = command instanceof Command
    ? command.access === Access.Write || Boolean(command.blocks?.(words))
    : command.access === Access.Write && !command.onlyDeletes;
  if (needsKeyspace) return databaseWait.beforeWrite(client.database, client.rights);
  const { transaction } = client;
  if (transaction === null) return command.access !== Access.None && databaseWait.beforeRead();
  transaction.readsMissingDatabase ||= command.access !== Access.None;
  // It may have watched a key there.
  return command.name === "exec" && awaitsRecentMap(client);
}

/** For an EXEC. A client would resend one that got TRYAGAIN without its WATCH. */
function awaitsRecentMap(client: RespClient): boolean {
  try {
    return client.databaseWait.beforeRead();
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    client.endTransaction();
    throw new CommandError(`EXECABORT Transaction discarded because of: ${error.message}`);
  }
}
