/**
 * A command whose own keys lie in several partitions runs as a **plan**. With all the keys locked, it asks
 * what commands on single keys would answer, and from that chooses its writes and its reply.
 */
import { Writer } from "../../../protocol/bytes.ts";
import { Flag, Kind, Request, Result, Status } from "../../../protocol/operation.ts";
import { writeError } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { writeLatin1 } from "../../../protocol/text_output.ts";
import { ONE_KEY, routingKeyOf } from "../rows/command.ts";
import { COMMANDS } from "../table.ts";

export interface Planned {
  /** The command's. */
  readonly result: Result;
  /** Each is on one key, and cannot fail. */
  readonly writes: Request[];
}

/**
 * It yields **probes**, and gets the results that they would have after the transaction's earlier steps.
 * They change nothing. To yield none gives other work a turn.
 */
export type Plan<T = Planned> = Generator<Request[], T, Result[]>;

export interface PlanSetting {
  readonly valueBytesMax: number;
  readonly databaseNumber: number;
  readonly notifiedEvents: number;
  /** For bytes that the plan holds until its transaction ends. It throws if there is no room. */
  hold(byteCount: number): void;
  /** The same for the `Work` that its writes will take. */
  spend(cost: number): void;
}

/** With the flags of the command that it is a part of, or of one that only plans make. */
export function callOf(words: Words, flags: number): Request {
  const request = new Request().reset(Kind.Call);
  const at = routingKeyOf(COMMANDS.find(words, 0)?.keys ?? ONE_KEY, words);
  request.flags = flags & (Flag.Resp3 | Flag.Planned);
  request.words = words;
  return request.setKey(words.bytes, words.start(at), words.end(at));
}

export function replyOf({ value, valueStart, valueEnd }: Result): Uint8Array {
  return value.subarray(valueStart, valueEnd);
}

export function answered(reply: Uint8Array, writes: Request[] = []): Planned {
  const result = new Result();
  result.reset(Status.Ok);
  result.setValue(reply, 0, reply.length, true);
  for (const write of writes) write.flags |= Flag.Planned;
  return { result, writes };
}

/** A step of another kind than a call has a status, and says why in its value. */
export function refused({ kind }: Request, error: string): Planned {
  const out = new Writer();
  if (kind === Kind.Call) writeError(out, error);
  else writeLatin1(out, error.slice(error.indexOf(" ") + 1));
  const planned = answered(out.bytes.subarray(0, out.length));
  if (kind !== Kind.Call) planned.result.status = Status.Invalid;
  return planned;
}
