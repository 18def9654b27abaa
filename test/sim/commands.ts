/** Redis commands as requests, and their results as the replies that a client would read. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Writer } from "../../protocol/bytes.ts";
import { isError, Kind, Request, type Result, Status } from "../../protocol/operation.ts";
import { RespWriter } from "../../protocol/resp_reply.ts";
import { Words } from "../../protocol/text_input.ts";
import { COMMANDS, routingKeyOf } from "../../src/commands/mod.ts";
import type { Reply } from "../check/collection_model.ts";

/** A command's words, one character for each byte. */
export type CommandWords = (string | number)[];

function wordsOf(command: CommandWords): Words {
  const words = new Words();
  words.bytes = new Uint8Array(Buffer.from(command.join(""), "latin1"));
  for (const word of command) words.add(words.byteCount, words.byteCount + `${word}`.length);
  return words;
}

function rowOf([name]: CommandWords) {
  return COMMANDS.find(wordsOf([name]), 0) ?? assert.fail(`no command ${name}`);
}

export function writes(command: CommandWords): boolean {
  return rowOf(command).handler.writes;
}

/** Several commands make a transaction. One whose keys may lie anywhere must have a single key. */
export function fillCommands(request: Request, commands: CommandWords[]): Request {
  if (commands.length > 1) {
    const steps = commands.map((command) => fillCommands(new Request(), [command]));
    request.reset(Kind.Transaction).setKey(steps[0].key, steps[0].keyStart, steps[0].keyEnd);
    request.steps = steps;
    return request;
  }
  const row = rowOf(commands[0]);
  const words = wordsOf(commands[0]);
  return row.fill(request.reset(0), words, routingKeyOf(row.keys, words), { wallMs: () => 0 });
}

/** One for each command. The result must be no error, other than a wrong type. */
export function repliesOf(commands: CommandWords[], request: Request, result: Result): Reply[] {
  if (commands.length > 1) {
    return commands.flatMap((one, at) => repliesOf([one], request.steps![at], result.steps![at]));
  }
  if (result.status === Status.WrongType) return ["-WRONGTYPE"];
  assert(!isError(result.status), `status ${result.status} for ${commands[0][0]}`);
  const { reply } = rowOf(commands[0]);
  if (reply === null) return [result.status === Status.Ok ? 1 : 0];
  const out = new Writer();
  reply(new RespWriter(out), result, request);
  return [parseReply(Buffer.from(out.bytes.buffer, 0, out.length).toString("latin1"))];
}

/** RESP2. An error keeps its leading dash. */
function parseReply(text: string): Reply {
  let at = 0;
  const next = (): Reply => {
    const end = text.indexOf("\r\n", at);
    assert(end > at, "a reply is cut short");
    const [type, line] = [text[at], text.slice(at + 1, end)];
    at = end + 2;
    if (type === "+") return line;
    if (type === "-") return `-${line}`;
    const number = Number(line);
    if (type === ":") return number;
    if (number < 0) return null;
    return type === "*"
      ? Array.from({ length: number }, next)
      : text.slice(at, (at += number + 2) - 2);
  };
  const reply = next();
  assert.equal(at, text.length, "a reply has bytes left over");
  return reply;
}
