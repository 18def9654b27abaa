/** Makes the requests of a command with keys, to run alone or as steps of a transaction. */
import {
  Flag,
  KEY_BYTES_MAX,
  Kind,
  Request,
  Status,
  STEPS_MAX,
} from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { type Command, CommandError, keysEnd } from "../../commands/mod.ts";
import { partitionOfSlot, slotOf } from "../../placement/slots.ts";
import type { SessionHost } from "../session.ts";
import { CROSS_SLOT, errorOf, USE_A_TAG, wrongArity } from "./errors.ts";

export function slotOfWord(words: Words, at: number): number {
  return slotOf(words.bytes, words.start(at), words.end(at));
}

/** Refuses, before any key is written, what would fail for one of them whatever is stored. */
export function checkKeys({ name, keys }: Command, words: Words, host: SessionHost): void {
  const { first, step } = keys;
  const end = keysEnd(keys, words.count);
  if (keys.last < 0 && (end - first) % step !== 0) throw new CommandError(wrongArity(name));
  const { valueBytesMax } = host.limits;
  for (let at = first; at < end; at++) {
    const bytesMax = (at - first) % step === 0 ? KEY_BYTES_MAX : valueBytesMax;
    if (words.length(at) > bytesMax) throw new CommandError(errorOf(Status.TooLarge));
  }
}

/** Whether one transaction can hold the command. It throws if not, and the command needs that. */
export function isAtomic({ name, keys, fold }: Command, words: Words, partitions: number): boolean {
  const { first, step } = keys;
  const end = keysEnd(keys, words.count);
  const maySpread = fold !== null && fold !== "allNew";
  const keysMax = fold === "allNew" ? STEPS_MAX / 2 : STEPS_MAX;
  if (end - first > keysMax * step) {
    if (maySpread) return false;
    throw new CommandError(`ERR '${name}' takes at most ${keysMax} keys`);
  }
  const partition = partitionOfSlot(slotOfWord(words, first), partitions);
  for (let at = first + step; at < end; at += step) {
    if (partitionOfSlot(slotOfWord(words, at), partitions) === partition) continue;
    if (maySpread) return false;
    throw new CommandError(`${CROSS_SLOT}: ${USE_A_TAG}`);
  }
  return true;
}

export function stepsOf(command: Command, words: Words, host: SessionHost): Request[] {
  const { fold, keys: { first, step } } = command;
  const end = fold === null ? first + 1 : words.count;
  const steps: Request[] = [];
  for (let at = first; fold === "allNew" && at < end; at += step) {
    const check = new Request().reset(Kind.Check).setKey(
      words.bytes,
      words.start(at),
      words.end(at),
    );
    check.flags = Flag.IfAbsent;
    // There is a check and a write for each key, and so a step for each argument.
    check.count = end - first - steps.push(check);
  }
  for (let at = first; at < end; at += step) {
    steps.push(command.fill(new Request(), words, at, host));
  }
  return steps;
}
