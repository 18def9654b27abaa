/** The plans of commands that take a few elements, and so must not copy whole keys. */
import { latin1Of, Writer } from "../../../protocol/bytes.ts";
import { Flag, type Request } from "../../../protocol/operation.ts";
import { RespWriter } from "../../../protocol/resp_reply.ts";
import { LF } from "../../../protocol/text_input.ts";
import type { Command } from "../rows/command.ts";
import { isErrorReply, isNullReply, joinStreams, wordsOf } from "../rows/key_split.ts";
import { answered, callOf, type Plan, type PlanSetting, replyOf } from "./plan.ts";

const ZERO = 0x30;

/** Each takes what its command answers where all keys are absent. */
export function* moveElement({ words, flags }: Request, none: Uint8Array): Plan {
  const hasEnds = words!.count >= 5;
  const pop = hasEnds && words!.isAnyCase(3, "left") ? "lpop" : "rpop";
  const push = hasEnds && words!.isAnyCase(4, "right") ? "rpush" : "lpush";
  const take = callOf(wordsOf([pop, words!.view(1)]), flags);
  const give = (element: Uint8Array | string) =>
    callOf(wordsOf([push, words!.view(2), element]), flags);
  const [taken, given] = (yield [take, give("")]).map(replyOf);
  if (isNullReply(taken)) return answered(none);
  const error = [taken, given].find(isErrorReply);
  if (error !== undefined) return answered(error);
  return answered(taken, [take, give(taken.subarray(taken.indexOf(LF) + 1, -"\r\n".length))]);
}

export function* moveMember({ words, flags }: Request, none: Uint8Array): Plan {
  const count = callOf(wordsOf(["scard", words!.view(1)]), flags);
  const take = callOf(wordsOf(["srem", words!.view(1), words!.view(3)]), flags);
  const give = callOf(wordsOf(["sadd", words!.view(2), words!.view(3)]), flags);
  const replies = (yield [count, take, give]).map(replyOf);
  const [isAbsent, isLacking] = replies.map((reply) => reply[1] === ZERO);
  const error = replies.find(isErrorReply);
  if (error !== undefined && !isAbsent) return answered(error);
  return isAbsent || isLacking ? answered(none) : answered(replies[1], [take, give]);
}

/** For a command that treats its keys one at a time. */
export function* keyByKey(
  { byKey, handler }: Command,
  { words, flags }: Request,
  none: Uint8Array,
  setting: PlanSetting,
): Plan {
  const calls = byKey!.split(words!).map((part) => callOf(part, flags));
  const replies: Uint8Array[] = [];
  const byName = new Map<string, Request[]>();
  for (const call of calls) {
    // A key that is named again has lost what the earlier calls took.
    const name = latin1Of(call.key, call.keyStart, call.keyEnd);
    const probes = [...byName.get(name) ?? [], call];
    if (handler.writes && byKey!.combine !== "first") byName.set(name, probes);
    const reply = replyOf((yield probes).at(-1)!);
    setting.hold(reply.length);
    if (isErrorReply(reply)) return answered(reply);
    if (byKey!.combine === "first" && !isNullReply(reply)) return answered(reply, [call]);
    replies.push(reply);
  }
  if (byKey!.combine === "first") return answered(none);
  const reply = new RespWriter(new Writer());
  reply.version = flags & Flag.Resp3 ? 3 : 2;
  joinStreams(reply, replies);
  return answered(reply.out.bytes.subarray(0, reply.out.length), handler.writes ? calls : []);
}
