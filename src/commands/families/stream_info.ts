/** XINFO: what a stream, its groups and their consumers hold. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { readNumber } from "../rows/arguments.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, NO_SUCH_KEY, subcommandSyntax } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { callWithSubcommands } from "../rows/subcommands.ts";
import {
  type ConsumerGroup,
  groupsOf,
  requireGroup,
  UNKNOWN_COUNT,
} from "../types/streams/groups.ts";
import { replyId } from "../types/streams/ids.ts";
import { LISTING_COST } from "../types/streams/pending.ts";
import type { IdSection } from "../types/streams/sections.ts";
import { type OpenStream, openStream } from "../types/streams/stream.ts";
import { replyName } from "./stream_pending.ts";

export const STREAM_INFO_COMMANDS: CommandRow[] = [
  callWithSubcommands({ name: "xinfo" }, [
    { name: "stream", arity: -3, run: describeStream },
    { name: "groups", arity: 3, run: listGroups },
    { name: "consumers", arity: 4, run: listConsumers },
  ]),
];

const FULL_COUNT_DEFAULT = 10;

function requireStream(execution: Execution, words: Words): OpenStream {
  const stream = openStream(execution, words, 2);
  if (!stream.exists) throw new CommandError(NO_SUCH_KEY);
  return stream;
}

function countField(out: RespWriter, field: string, count: number | bigint | null): void {
  out.text(field);
  if (count === null) out.nil();
  else out.wideInteger(count);
}

function idField(out: RespWriter, field: string, id: bigint): void {
  out.text(field);
  replyId(out, id);
}

/** Begins the map of a group or a consumer. */
function beginNamed(execution: Execution, fieldCount: number, name: Uint8Array): void {
  execution.reply.map(fieldCount);
  execution.reply.text("name");
  replyName(execution, name);
}

function positionFields(out: RespWriter, { lastId, readCount, lag }: ConsumerGroup): void {
  idField(out, "last-delivered-id", lastId);
  countField(out, "entries-read", readCount === UNKNOWN_COUNT ? null : readCount);
  countField(out, "lag", lag);
}

function listGroups(execution: Execution, words: Words, out: RespWriter): void {
  const groups = groupsOf(requireStream(execution, words)).list();
  out.array(groups.length);
  for (const group of groups) {
    beginNamed(execution, 6, group.name);
    countField(out, "consumers", group.consumers.count);
    countField(out, "pending", group.pending.byId.count);
    positionFields(out, group);
  }
}

function listConsumers(execution: Execution, words: Words, out: RespWriter): void {
  const group = requireGroup(requireStream(execution, words), words);
  const consumers = group.consumers.list();
  out.array(consumers.length);
  for (const { name, number, seenAtMs } of consumers) {
    beginNamed(execution, 3, name);
    countField(out, "pending", group.pending.of(number).count);
    countField(out, "idle", Math.max(0, Math.floor(execution.wallMs) - seenAtMs));
  }
}

/** How many of each sort of entry FULL is to list. */
function readFullCount(words: Words): number {
  const hasCount = words.count === 6 && words.isAnyCase(4, "count");
  if (!words.isAnyCase(3, "full") || words.count > 4 && !hasCount) {
    throw new CommandError(subcommandSyntax(words));
  }
  const count = hasCount ? readNumber(words, 5) : -1;
  return count < 0 ? FULL_COUNT_DEFAULT : count || Infinity;
}

function describeStream(execution: Execution, words: Words, out: RespWriter): void {
  const stream = requireStream(execution, words);
  const countMax = words.count > 3 ? readFullCount(words) : null;
  out.map(countMax === null ? 10 : 9);
  countField(out, "length", stream.length);
  // Weft has no radix tree, but clients expect the fields.
  countField(out, "radix-tree-keys", 0);
  countField(out, "radix-tree-nodes", 0);
  idField(out, "last-generated-id", stream.lastId);
  idField(out, "max-deleted-entry-id", stream.deletedIdMax);
  countField(out, "entries-added", stream.addedCount);
  idField(out, "recorded-first-entry-id", stream.firstId);
  if (countMax !== null) return describeContents(execution, stream, countMax);
  countField(out, "groups", groupsOf(stream).count);
  entryField(execution, "first-entry", stream, 0);
  entryField(execution, "last-entry", stream, stream.length - 1);
}

function entryField(execution: Execution, field: string, stream: OpenStream, rank: number): void {
  execution.reply.text(field);
  if (stream.length === 0) return execution.reply.nil();
  stream.entries.part.moveTo(rank);
  stream.replyEntry(execution);
}

function describeContents(execution: Execution, stream: OpenStream, countMax: number): void {
  const out = execution.reply;
  execution.mayPause = false;
  out.text("entries");
  stream.replyRange(execution, { first: 0, count: Math.min(stream.length, countMax) });
  const groups = groupsOf(stream).list();
  out.text("groups");
  out.array(groups.length);
  for (const group of groups) {
    beginNamed(execution, 7, group.name);
    positionFields(out, group);
    pendingFields(execution, group, group.pending.byId, countMax);
    const consumers = group.consumers.list();
    out.text("consumers");
    out.array(consumers.length);
    for (const { name, number, seenAtMs } of consumers) {
      beginNamed(execution, 4, name);
      countField(out, "seen-time", seenAtMs);
      pendingFields(execution, group, group.pending.of(number), countMax);
    }
  }
}

/** The group's list names each entry's consumer, and a consumer's does not. */
function pendingFields(
  execution: Execution,
  { pending, consumers }: ConsumerGroup,
  section: IdSection,
  countMax: number,
): void {
  const out = execution.reply;
  const hasNames = section === pending.byId;
  const { first, end } = section;
  const count = Math.min(end - first, countMax);
  execution.work.spend(count * LISTING_COST);
  countField(out, "pel-count", end - first);
  out.text("pending");
  out.array(count);
  for (const entry of pending.read(section, { first, count })) {
    out.array(hasNames ? 4 : 3);
    replyId(out, entry.id);
    if (hasNames) replyName(execution, consumers.nameOf(entry.consumer));
    out.integer(entry.deliveredAtMs);
    out.wideInteger(entry.deliveryCount);
  }
}
