/** A string as integers of up to 64 bits, at any offsets. */
import { NO_BYTES, ViewedBytes } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Cost, type Edit, WORK_MAX } from "../../storage/mod.ts";
import { readInteger } from "../rows/arguments.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { parseInteger } from "../text/integers.ts";
import { readBitOffset } from "../types/bit_offsets.ts";
import { editString, nextEdit, patchString, stringLength } from "../types/strings.ts";

const ACTIONS = ["get", "set", "incrby"] as const;
const OVERFLOWS = ["wrap", "sat", "fail"] as const;
const SIGNED = 0x69;
const UNSIGNED = 0x75;

interface FieldAccess {
  action: typeof ACTIONS[number];
  overflow: typeof OVERFLOWS[number];
  isSigned: boolean;
  width: number;
  offset: number;
  operand: bigint;
}

/** Of `Work`, for each word: a field has three or four. */
const WORD_COST = Cost.Change;

/** The bytes of the field in hand, of which there are up to nine, at the very end. */
const window = new ViewedBytes(16);

export const BIT_FIELD_COMMANDS: CommandRow[] = [
  call({ name: "bitfield", arity: -2, writes: true, edit: editForFields, run: bitfield }),
  call({ name: "bitfield_ro", arity: -2, run: bitfieldReadOnly }),
];

function readAccesses(words: Words): FieldAccess[] {
  const accesses: FieldAccess[] = [];
  let overflow: FieldAccess["overflow"] = "wrap";
  for (let at = 2; at < words.count;) {
    if (words.isAnyCase(at, "overflow") && at + 1 < words.count) {
      const named = OVERFLOWS.find((name) => words.isAnyCase(at + 1, name));
      if (named === undefined) throw new CommandError("ERR Invalid OVERFLOW type specified");
      overflow = named;
      at += 2;
      continue;
    }
    const action = ACTIONS.find((name) => words.isAnyCase(at, name));
    const end = at + (action === "get" ? 3 : 4);
    if (action === undefined || end > words.count) throw new CommandError(SYNTAX);
    const width = readWidth(words, at + 1);
    const isSigned = words.bytes[words.start(at + 1)] === SIGNED;
    const offset = readBitOffset(words, at + 2, width);
    const operand = action === "get" ? 0n : BigInt(readInteger(words, at + 3));
    accesses.push({ action, overflow, isSigned, width, offset, operand });
    at = end;
  }
  return accesses;
}

function readWidth(words: Words, at: number): number {
  const letter = words.bytes[words.start(at)];
  const widthMax = letter === SIGNED ? 64 : letter === UNSIGNED ? 63 : 0;
  const width = Number(parseInteger(words.bytes, words.start(at) + 1, words.end(at)));
  if (width >= 1 && width <= widthMax) return width;
  throw new CommandError(
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
  );
}

/** The length that the string needs for the fields that are to be written, even if those overflow. */
function writtenEndOf(accesses: FieldAccess[]): number {
  let end = 0;
  for (const { action, offset, width } of accesses) {
    if (action !== "get") end = Math.max(end, Math.ceil((offset + width) / 8));
  }
  return end;
}

function editForFields(words: Words, oldLength: number, edit: Edit): boolean {
  if (words.count * WORD_COST > WORK_MAX) return false;
  const end = writtenEndOf(readAccesses(words));
  edit.set(NO_BYTES, 0, 0, end, Math.max(0, oldLength));
  return end > 0;
}

function bitfield(execution: Execution, words: Words, out: RespWriter): void {
  execution.work.spend(words.count * WORD_COST);
  const accesses = readAccesses(words);
  const end = writtenEndOf(accesses);
  const length = stringLength(execution, words, 1);
  if (end > length) {
    nextEdit.set(NO_BYTES, 0, 0, end, length);
    editString(execution, words);
  }
  out.array(accesses.length);
  const effects = accesses.map((access) => perform(execution, words, access, out));
  if (effects.includes("changed") || end > length && effects.includes("kept")) {
    execution.notifyWord(EventClass.String, "setbit", words, 1);
  }
}

function bitfieldReadOnly(execution: Execution, words: Words, out: RespWriter): void {
  execution.work.require(words.count * WORD_COST);
  if (writtenEndOf(readAccesses(words)) > 0) {
    throw new CommandError("ERR BITFIELD_RO only supports the GET subcommand");
  }
  bitfield(execution, words, out);
}

/** Says what a write has done to its field. Null for a read, or a write that has failed. */
function perform(
  execution: Execution,
  words: Words,
  access: FieldAccess,
  out: RespWriter,
): "changed" | "kept" | null {
  const { action, isSigned, width, offset, operand } = access;
  const first = Math.floor(offset / 8);
  const end = Math.ceil((offset + width) / 8);
  const windowStart = window.length - (end - first);
  const storedBytes = Math.min(end, stringLength(execution, words, 1)) - first;
  window.fill(0);
  if (storedBytes > 0) execution.record.copyRange(first, storedBytes, window, windowStart);
  const bits = window.view.getBigUint64(0) << 64n | window.view.getBigUint64(8);
  const shift = BigInt(8 * end - offset - width);
  const old = wrap(bits >> shift, access);
  // Redis reads a negative number for an unsigned field as a very large one.
  const wanted = action === "incrby"
    ? old + operand
    : isSigned
    ? operand
    : BigInt.asUintN(64, operand);
  const value = action === "get" ? old : fit(wanted, access);
  const isChanged = value !== null && value !== old;
  if (isChanged) {
    const changed = bits ^ BigInt.asUintN(width, old ^ value) << shift;
    window.view.setBigUint64(0, changed >> 64n);
    window.view.setBigUint64(8, changed);
    patchString(execution, words, first, window, windowStart, window.length);
  }
  if (value === null) out.nil();
  else out.wideInteger(action === "set" ? old : value);
  return isChanged ? "changed" : value === null || action === "get" ? null : "kept";
}

function wrap(value: bigint, { isSigned, width }: FieldAccess): bigint {
  return isSigned ? BigInt.asIntN(width, value) : BigInt.asUintN(width, value);
}

/** Null if it does not fit, and the field is to stay as it is. */
function fit(value: bigint, access: FieldAccess): bigint | null {
  const { overflow, isSigned, width } = access;
  const wrapped = wrap(value, access);
  if (wrapped === value || overflow === "wrap") return wrapped;
  if (overflow === "fail") return null;
  const bound = 1n << BigInt(isSigned ? width - 1 : width);
  return value > 0n ? bound - 1n : isSigned ? -bound : 0n;
}
