/** Makes the requests of a command with keys, to run alone or as steps of a transaction. */
import {
  Flag,
  KEY_BYTES_MAX,
  Kind,
  Request,
  Status,
  STEPS_MAX,
} from "../../../../protocol/operation.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import {
  type Command,
  CommandError,
  CROSS_SLOT,
  keysEnd,
  keysOf,
  routingKeyOf,
  SCRIPT_REMEDIES,
  wrongArity,
} from "../../../commands/mod.ts";
import { cellOf } from "../../../placement/layouts.ts";
import type { PublicKeyspace } from "../../../placement/public_map.ts";
import { slotOf } from "../../../placement/slots.ts";
import type { SessionHost } from "../../session.ts";
import { errorOf } from "./errors.ts";

export function slotOfWord(words: Words, at: number): number {
  return slotOf(words.bytes, words.start(at), words.end(at));
}

/** Refuses, before any key is written, what would fail for one of them whatever is stored. */
export function checkKeys({ name, keys, handler }: Command, words: Words, host: SessionHost): void {
  if (handler.call !== null) {
    if (keysOf(keys, words).every((at) => words.length(at) <= KEY_BYTES_MAX)) return;
    throw new CommandError(errorOf(Status.TooLarge));
  }
  const { first, step } = keys;
  const end = keysEnd(keys, words.count);
  if (keys.last < 0 && (end - first) % step !== 0) throw new CommandError(wrongArity(name));
  const { valueBytesMax } = host.limits;
  for (let at = first; at < end; at++) {
    const bytesMax = (at - first) % step === 0 ? KEY_BYTES_MAX : valueBytesMax;
    if (words.length(at) > bytesMax) throw new CommandError(errorOf(Status.TooLarge));
  }
}

export const Placement = {
  /** Its keys share a partition, in both layouts during a reshape. */
  Together: 0,
  /** They do not, or are too many, and each is a request of its own. */
  Apart: 1,
  /** They do not, and it is atomic over them all. */
  Across: 2,
} as const;

/** It throws for a command that cannot run on those keys. */
export function placementOf(command: Command, words: Words, keyspace: PublicKeyspace): number {
  const { name, keys, fold, handler } = command;
  const maySpread = fold !== null && fold !== "allNew";
  const keysMax = fold === "allNew" ? STEPS_MAX / 2 : STEPS_MAX;
  if (keysOf(keys, words).length > keysMax) {
    if (maySpread) return Placement.Apart;
    throw new CommandError(`ERR '${name}' takes at most ${keysMax} keys`);
  }
  if (shareCell(command, words, keyspace)) return Placement.Together;
  if (maySpread) return Placement.Apart;
  if (fold !== null || handler.across !== null) return Placement.Across;
  throw new CommandError(`${CROSS_SLOT}: ${SCRIPT_REMEDIES}`);
}

export function shareCell({ keys }: Command, words: Words, { goal }: PublicKeyspace): boolean {
  const found = keysOf(keys, words).map((at) => cellOf(goal, slotOfWord(words, at)));
  return found.every((cell) => cell === found[0]);
}

/** `version` is of the RESP that a call is to answer in. */
export function fillRequest(
  request: Request,
  command: Command,
  words: Words,
  at: number,
  { context, version }: { context: SessionHost; version: number },
): Request {
  command.fill(request, words, at, context);
  if (version === 3 && request.words !== null) request.flags |= Flag.Resp3;
  return request;
}

export function stepsOf(
  command: Command,
  words: Words,
  client: { context: SessionHost; version: number },
): Request[] {
  const { fold, keys, keys: { first, step } } = command;
  if (fold === null) {
    return [fillRequest(new Request(), command, words, routingKeyOf(keys, words), client)];
  }
  const end = words.count;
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
    steps.push(command.fill(new Request(), words, at, client.context));
  }
  return steps;
}
