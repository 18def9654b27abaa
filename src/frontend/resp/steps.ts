/** Makes the operations of a key command, to run alone or as steps of a transaction. */
import {
  Flag,
  KEY_BYTES_MAX,
  Kind,
  type Operation,
  type OperationOwner,
  Status,
  STEPS_MAX,
} from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { partitionOfSlot, slotOf } from "../../placement/slots.ts";
import type { SessionHost } from "../session.ts";
import { takeOperation } from "../operation_pool.ts";
import type { KeyCommand } from "./key_command.ts";
import { CommandError, CROSS_SLOT, errorOf, USE_A_TAG, wrongArity } from "./errors.ts";

/** A step is completed through its transaction. */
const NOBODY: OperationOwner = { complete() {} };

export function newStep(kind: number, key: Uint8Array, start = 0, end = key.length): Operation {
  return takeOperation().reset(kind, 0, NOBODY).setKey(key, start, end);
}

export function slotOfWord(words: Words, at: number): number {
  return slotOf(words.bytes, words.start(at), words.end(at));
}

/** Refuses, before any key is written, what would fail for one of them whatever is stored. */
export function checkKeys(command: KeyCommand, words: Words, host: SessionHost): void {
  const { keyStep } = command;
  const end = command.keysEnd(words.count);
  if ((end - 1) % keyStep !== 0) throw new CommandError(wrongArity(command.name));
  const { valueBytesMax } = host.limits;
  for (let at = 1; at < end; at++) {
    const bytesMax = keyStep === 1 || at % 2 === 1 ? KEY_BYTES_MAX : valueBytesMax;
    if (words.length(at) > bytesMax) throw new CommandError(errorOf(Status.TooLarge));
  }
}

/** Whether one transaction can hold the command. It throws if not, and the command needs that. */
export function isAtomic(command: KeyCommand, words: Words, partitions: number): boolean {
  const { keyStep, fold } = command;
  const end = command.keysEnd(words.count);
  const keysMax = fold === "allNew" ? STEPS_MAX / 2 : STEPS_MAX;
  if (end - 1 > keysMax * keyStep) {
    if (fold !== "allNew") return false;
    throw new CommandError(`ERR '${command.name}' takes at most ${keysMax} keys`);
  }
  const partition = partitionOfSlot(slotOfWord(words, 1), partitions);
  for (let at = 1 + keyStep; at < end; at += keyStep) {
    if (partitionOfSlot(slotOfWord(words, at), partitions) === partition) continue;
    if (fold !== null && fold !== "allNew") return false;
    throw new CommandError(`${CROSS_SLOT}: ${USE_A_TAG}`);
  }
  return true;
}

export function stepsOf(command: KeyCommand, words: Words, host: SessionHost): Operation[] {
  const { keyStep, fold } = command;
  const end = fold === null ? 2 : words.count;
  const steps: Operation[] = [];
  for (let at = 1; fold === "allNew" && at < end; at += keyStep) {
    const check = newStep(Kind.Check, words.bytes, words.start(at), words.end(at));
    check.flags = Flag.IfAbsent;
    // There is a check and a write for each key, and so a step for each argument.
    check.limit = end - 1 - steps.push(check);
  }
  for (let at = 1; at < end; at += keyStep) {
    const step = newStep(0, words.bytes, words.start(at), words.end(at));
    command.fill(step, words, at, host);
    steps.push(step);
  }
  return steps;
}
