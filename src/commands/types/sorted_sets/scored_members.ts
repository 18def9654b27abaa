/** Members with their scores: in replies, and as a command's result before that is stored. */
import { Writer } from "../../../../protocol/bytes.ts";
import { ValueType } from "../../../../protocol/operation.ts";
import type { RespWriter } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { writeLatin1 } from "../../../../protocol/text_output.ts";
import { STEP_BYTES, type Work } from "../../../storage/mod.ts";
import type { Execution } from "../../rows/execution.ts";
import { compareText, textOf } from "../texts.ts";
import { NEW_MEMBER_COST, type SortedSet, sortedSetOf } from "./sorted_set.ts";

/** Of `Work`: to print a number that is no integer. */
export const FRACTION_COST = 24;

export interface ScoredMember {
  /** With a character for each byte, so that strings compare as their bytes do. */
  member: string;
  score: number;
}

export function replyScore(out: RespWriter, score: number, work: Work): void {
  if (!Number.isSafeInteger(score)) work.spend(FRACTION_COST);
  out.double(score);
}

// These take the entry that is loaded.

export function replyMember(out: RespWriter, set: SortedSet): void {
  out.bytes(set.entries.bytes, set.memberStart, set.entries.end);
}

export function replyMemberAndScore(out: RespWriter, set: SortedSet): void {
  replyMember(out, set);
  replyScore(out, set.score, set.work);
}

export function replyScoredPair(out: RespWriter, set: SortedSet): void {
  out.pair();
  replyMemberAndScore(out, set);
}

export function memberOf(set: SortedSet): string {
  return textOf(set.entries.bytes, set.memberStart, set.entries.end, set.work);
}

/** Sorts in place, and charges for the comparisons first. */
export function sortCharged<T>(items: T[], compare: (a: T, b: T) => number, work: Work): T[] {
  work.spend(items.length * Math.ceil(Math.log2(items.length + 1)));
  return items.sort(compare);
}

export function byScore(a: ScoredMember, b: ScoredMember): number {
  return a.score === b.score ? compareText(a.member, b.member) : a.score - b.score;
}

/** Replaces the key at a word, and replies with the count. Members that come in order fill their leaves. */
export function storeMembers(
  execution: Execution,
  words: Words,
  at: number,
  members: ScoredMember[],
  event: string,
): void {
  const byteCount = members.reduce((sum, { member }) => sum + member.length, 0);
  execution.work.require(members.length * NEW_MEMBER_COST + 4 * byteCount / STEP_BYTES);
  const set = sortedSetOf(execution.collections.create(words, at, ValueType.SortedSet));
  const text = new Writer();
  for (const { member, score } of members) {
    text.length = 0;
    writeLatin1(text, member);
    set.find(text.bytes, 0, text.length);
    set.put(score, text.bytes, 0, text.length);
  }
  execution.collections.notify(set.entries, event);
  execution.reply.integer(members.length);
}
