/** XGROUP: making and removing a stream's groups and their consumers. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { readInteger } from "../rows/arguments.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, subcommandSyntax } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { callWithSubcommands } from "../rows/subcommands.ts";
import { ConsumerGroup, groupsOf, requireGroup, UNKNOWN_COUNT } from "../types/streams/groups.ts";
import { readId, readIdOrEnd } from "../types/streams/ids.ts";
import {
  createStream,
  notifyStream,
  type OpenStream,
  openStream,
} from "../types/streams/stream.ts";

const NO_STREAM = "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE " +
  "you may want to use the MKSTREAM option to create an empty stream automatically.";
/** A new stream's header, and what goes around a name in the directory. */
const OVERHEAD_BYTES = 128;

export const STREAM_GROUP_COMMANDS: CommandRow[] = [
  callWithSubcommands({ name: "xgroup", writes: true, grows: addedBytes }, [
    { name: "create", arity: -5, run: create },
    { name: "setid", arity: -5, run: setId },
    { name: "destroy", arity: 4, run: destroy },
    { name: "createconsumer", arity: 5, run: createConsumer },
    { name: "delconsumer", arity: 5, run: deleteConsumer },
  ]),
];

/** A name is stored twice. */
function addedBytes(_execution: Execution, words: Words): number | null {
  const adds = words.isAnyCase(1, "create") || words.isAnyCase(1, "createconsumer");
  return adds ? words.byteCount + OVERHEAD_BYTES : null;
}

function readOptions(words: Words, isCreating: boolean) {
  let makesStream = false;
  let readCount = UNKNOWN_COUNT;
  for (let at = 5; at < words.count; at++) {
    if (isCreating && words.isAnyCase(at, "mkstream")) makesStream = true;
    else if (!words.isAnyCase(at, "entriesread") || ++at === words.count) {
      throw new CommandError(subcommandSyntax(words));
    } else if ((readCount = BigInt(readInteger(words, at))) < UNKNOWN_COUNT) {
      throw new CommandError("ERR value for ENTRIESREAD must be positive or -1");
    }
  }
  return { makesStream, readCount };
}

function requireStream(execution: Execution, words: Words): OpenStream {
  const stream = openStream(execution, words, 2);
  if (!stream.exists) throw new CommandError(NO_STREAM);
  return stream;
}

function create(execution: Execution, words: Words, out: RespWriter): void {
  const { makesStream, readCount } = readOptions(words, true);
  const stream = makesStream ? openStream(execution, words, 2) : requireStream(execution, words);
  if (words.count > 8) throw new CommandError(subcommandSyntax(words));
  const lastId = words.is(4, "$") ? stream.lastId : readId(words, 4);
  const groups = groupsOf(stream);
  if (groups.find(words.view(3)) !== null) {
    throw new CommandError("BUSYGROUP Consumer Group name already exists");
  }
  if (!stream.exists) createStream(stream.collection);
  const group = new ConsumerGroup(stream, words.view(3), groups.freeNumber);
  group.lastId = lastId;
  group.readCount = readCount;
  groups.add(group);
  notifyStream(execution, stream, "xgroup-create");
  out.status("OK");
}

function setId(execution: Execution, words: Words, out: RespWriter): void {
  const { readCount } = readOptions(words, false);
  const group = requireGroup(requireStream(execution, words), words);
  if (words.count > 7) throw new CommandError(subcommandSyntax(words));
  group.lastId = words.is(4, "$") ? group.stream.lastId : readIdOrEnd(words, 4);
  group.readCount = readCount;
  group.save();
  notifyStream(execution, group.stream, "xgroup-setid");
  out.status("OK");
}

function destroy(execution: Execution, words: Words, out: RespWriter): void {
  const group = groupsOf(requireStream(execution, words)).find(words.view(3));
  if (group === null) return out.integer(0);
  group.destroy();
  notifyStream(execution, group.stream, "xgroup-destroy");
  out.integer(1);
}

function createConsumer(execution: Execution, words: Words, out: RespWriter): void {
  const group = requireGroup(requireStream(execution, words), words);
  if (group.consumers.find(words.view(4)) !== null) return out.integer(0);
  group.touch(execution, words.view(4));
  out.integer(1);
}

function deleteConsumer(execution: Execution, words: Words, out: RespWriter): void {
  const { consumers, pending, stream } = requireGroup(requireStream(execution, words), words);
  const consumer = consumers.find(words.view(4));
  if (consumer === null) return out.integer(0);
  out.integer(pending.removeAllOf(consumer.number));
  consumers.remove(consumer);
  notifyStream(execution, stream, "xgroup-delconsumer");
}
