/** Intersections, unions and differences of sets. */
import { Reader, Writer } from "../../../protocol/bytes.ts";
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Cost, STEP_BYTES, type Table, type Work } from "../../storage/mod.ts";
import { readAtLeast } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import { type CommandRow, countedKeys, ONLY_KEYS } from "../rows/command.ts";
import { CommandError, NO_KEY_COUNT, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { checkReplySize } from "../rows/long_replies.ts";
import { mapKeyOf } from "../text/map_keys.ts";
import { textOf } from "../types/texts.ts";
import { addMember, openSet } from "./sets.ts";

/** Is given each member of the result, and says whether to go on. */
type MemberVisitor = (bytes: Uint8Array, start: number, end: number) => boolean;
/** A key that is named twice is one table, with one cursor. */
type SetOperation = (sets: Table[], visit: MemberVisitor, work: Work) => void;

export const SET_ALGEBRA_COMMANDS: CommandRow[] = [
  ...rowsFor("sinter", intersect),
  ...rowsFor("sunion", unite),
  ...rowsFor("sdiff", subtract),
  call({ name: "sintercard", arity: -3, keys: countedKeys(1), run: sintercard }),
];

function rowsFor(name: string, operation: SetOperation): CommandRow[] {
  return [
    call({
      name,
      arity: -2,
      keys: ONLY_KEYS,
      run: (execution, words, out) => reply(operation, execution, words, out),
    }),
    call({
      name: `${name}store`,
      arity: -3,
      keys: ONLY_KEYS,
      across: "storesFirst",
      writes: true,
      grows: bytesOfSources,
      run: (execution, words) => store(operation, `${name}store`, execution, words),
    }),
  ];
}

function openSets(execution: Execution, words: Words, from: number, to = words.count): Table[] {
  return Array.from({ length: to - from }, (_, index) => openSet(execution, words, from + index));
}

function bytesOfSources(execution: Execution, words: Words): number {
  let sum = 0;
  for (let at = 2; at < words.count; at++) {
    sum += execution.collections.open(words, at, ValueType.Set).byteCount;
  }
  return sum;
}

/** Visits the members of `set` that are in all of `within` and in none of `without`. */
function filter(set: Table, within: Table[], without: Table[], visit: MemberVisitor): boolean {
  const { entries } = set;
  const has = (other: Table) => other.find(entries.bytes, set.fieldStart, set.valueStart);
  for (let more = entries.seek(0); more; more = entries.step()) {
    set.read();
    if (!within.every(has) || without.some(has)) continue;
    if (!visit(entries.bytes, set.fieldStart, set.valueStart)) return false;
  }
  return true;
}

function intersect(sets: Table[], visit: MemberVisitor): void {
  const [smallest, ...others] = [...new Set(sets)].sort((a, b) =>
    a.entries.count - b.entries.count
  );
  filter(smallest, others, [], visit);
}

function subtract([first, ...others]: Table[], visit: MemberVisitor): void {
  if (!others.includes(first)) filter(first, [], others.filter(hasMembers), visit);
}

function hasMembers({ entries }: Table): boolean {
  return entries.count > 0;
}

/** The largest set is searched where it lies. The members of the others are remembered. */
function unite(sets: Table[], visit: MemberVisitor, work: Work): void {
  const [largest, ...others] = [...new Set(sets)].sort((a, b) => b.entries.count - a.entries.count);
  const seen = new Set<string>();
  const visitNew: MemberVisitor = (bytes, start, end) =>
    seen.size === seen.add(mapKeyOf(textOf(bytes, start, end, work))).size ||
    visit(bytes, start, end);
  filter(largest, [], [], visit);
  for (const set of others) filter(set, [], [largest], others.length > 1 ? visitNew : visit);
}

function reply(operation: SetOperation, execution: Execution, words: Words, out: RespWriter): void {
  const itemsAt = out.position;
  let count = 0;
  operation(openSets(execution, words, 1), (bytes, start, end) => {
    out.bytes(bytes, start, end);
    checkReplySize(execution);
    return ++count > 0;
  }, execution.work);
  const headAt = out.position;
  out.set(count);
  out.moveBefore(itemsAt, headAt);
}

function store(operation: SetOperation, name: string, execution: Execution, words: Words): void {
  const members = new Writer();
  let count = 0;
  operation(openSets(execution, words, 2), (bytes, start, end) => {
    members.bytes32(bytes, start, end);
    execution.work.require(++count * Cost.Change + members.length / STEP_BYTES);
    return true;
  }, execution.work);
  const set = execution.collections.create(words, 1, ValueType.Set).table();
  for (const list = new Reader(members.bytes, 0, members.length); !list.done;) {
    addMember(set, list.bytes, list.skip(list.u32()), list.at);
  }
  execution.collections.notify(set.entries, name);
  execution.reply.integer(count);
}

function sintercard(execution: Execution, words: Words, out: RespWriter): void {
  const end = 2 + readAtLeast(words, 1, 1, NO_KEY_COUNT);
  if (end > words.count) {
    throw new CommandError("ERR Number of keys can't be greater than number of args");
  }
  let limit = 0;
  for (let at = end; at < words.count; at += 2) {
    if (!words.isAnyCase(at, "limit") || at + 1 === words.count) throw new CommandError(SYNTAX);
    limit = readAtLeast(words, at + 1, 0, "ERR LIMIT can't be negative");
  }
  let count = 0;
  intersect(openSets(execution, words, 2, end), () => ++count !== limit);
  out.integer(count);
}
