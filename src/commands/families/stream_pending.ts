/** Acknowledging and listing a group's pending entries. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { readNumber } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { checkReplySize } from "../rows/long_replies.ts";
import { type ConsumerGroup, groupsOf, openGroup } from "../types/streams/groups.ts";
import { readIds, readRangeEnd, readRangeStart, replyId } from "../types/streams/ids.ts";
import { LISTING_COST, PENDING_COST } from "../types/streams/pending.ts";
import { openStream } from "../types/streams/stream.ts";

export const STREAM_PENDING_COMMANDS: CommandRow[] = [
  call({ name: "xack", arity: -4, writes: true, run: xack }),
  call({ name: "xpending", arity: -3, run: xpending }),
];

function xack(execution: Execution, words: Words, out: RespWriter): void {
  const group = groupsOf(openStream(execution, words)).find(words.view(2));
  if (group === null) return out.integer(0);
  execution.work.require(words.count * PENDING_COST);
  let count = 0;
  for (const id of readIds(words, 3)) if (group.pending.remove(id)) count++;
  out.integer(count);
}

function xpending(execution: Execution, words: Words, out: RespWriter): void {
  if (words.count === 3) return replySummary(execution, openGroup(execution, words), out);
  if (words.count < 6 || words.count > 9) throw new CommandError(SYNTAX);
  const hasIdle = words.isAnyCase(3, "idle");
  const idleMsMin = hasIdle ? readNumber(words, 4) : 0;
  const at = hasIdle ? 5 : 3;
  if (at + 3 > words.count) throw new CommandError(SYNTAX);
  const countMax = readNumber(words, at + 2);
  const firstId = readRangeStart(words, at);
  const lastId = readRangeEnd(words, at + 1);
  const { consumers, pending } = openGroup(execution, words);
  const owner = at + 3 < words.count ? consumers.find(words.view(at + 3)) : undefined;
  if (owner === null || countMax <= 0) return out.array(0);

  const section = owner === undefined ? pending.byId : pending.of(owner.number);
  const itemsAt = out.position;
  let count = 0;
  for (const entry of pending.read(section, section.between(firstId, lastId))) {
    const idleMs = Math.max(0, Math.floor(execution.wallMs) - entry.deliveredAtMs);
    if (idleMs < idleMsMin) continue;
    execution.work.spend(LISTING_COST);
    out.array(4);
    replyId(out, entry.id);
    replyName(execution, owner?.name ?? consumers.nameOf(entry.consumer));
    out.integer(idleMs);
    out.wideInteger(entry.deliveryCount);
    if (++count === countMax) break;
  }
  out.wrapInArray(itemsAt, count);
}

/** Of a group or a consumer. */
export function replyName(execution: Execution, name: Uint8Array): void {
  execution.reply.bytes(name, 0, name.length);
  checkReplySize(execution);
}

function replySummary(execution: Execution, group: ConsumerGroup, out: RespWriter): void {
  const { consumers, pending, pending: { byId } } = group;
  const { first, end } = byId;
  out.array(4);
  out.integer(end - first);
  if (first === end) {
    out.nil();
    out.nil();
    return out.nilArray();
  }
  replyId(out, byId.idAt(first));
  replyId(out, byId.idAt(end - 1));
  const owners = consumers.list()
    .map(({ name, number }) => ({ name, count: pending.of(number).count }))
    .filter(({ count }) => count > 0);
  out.array(owners.length);
  for (const { name, count } of owners) {
    out.array(2);
    replyName(execution, name);
    out.text(`${count}`);
  }
}
