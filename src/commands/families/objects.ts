/** OBJECT and MEMORY USAGE: how a key's value is stored. */
import { ValueType } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { footprintOf, nodeBytesOf, type Table } from "../../storage/mod.ts";
import { readNumber } from "../rows/arguments.ts";
import type { CallFunction } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { callWithSubcommands, type Subcommand } from "../rows/subcommands.ts";
import { parseInteger } from "../text/integers.ts";
import { findKey } from "../types/any_key.ts";

const KEY = 2;
/** Redis calls a string up to this length embedded. */
const EMBEDDED_BYTES_MAX = 44;
const SAMPLES_DEFAULT = 5;

const NO_IDLE_TIME =
  "ERR idle time is not tracked: Weft keeps only the rough order of keys' last uses";
const OTHER_MEMORY_SUBCOMMANDS = ["doctor", "malloc-stats", "purge", "stats"];

const MEMORY = callWithSubcommands({ name: "memory", returnsMuch: false }, [
  { name: "usage", arity: -3, run: usage },
]);

export const OBJECT_COMMANDS: CommandRow[] = [
  callWithSubcommands({ name: "object", returnsMuch: false }, [
    onKey("encoding", (execution, words, out) => out.text(encodingOf(execution, words))),
    // Keys never share a value.
    onKey("refcount", (_execution, _words, out) => out.integer(1)),
    onKey("idletime", (_execution, _words, out) => out.error(NO_IDLE_TIME)),
    { name: "freq", arity: 3, run: frequency },
  ]),
  { ...MEMORY, checkSyntax: checkMemorySyntax },
];

function onKey(name: string, reply: CallFunction): Subcommand {
  return {
    name,
    arity: 3,
    run: (execution, words, out) =>
      findKey(execution, words, KEY) ? reply(execution, words, out) : out.nil(),
  };
}

/** Asking is no use of the key, so it does not go through `find`. */
function frequency(execution: Execution, words: Words, out: RespWriter): void {
  const { record, keyUses, wallMs } = execution;
  execution.cursorUses++;
  const isStored = record.seek(words.bytes, words.start(KEY), words.end(KEY));
  if (isStored && !execution.hasPassed(record.expiresAtMs)) {
    return out.integer(keyUses.estimate(record.entry.hash, wallMs));
  }
  execution.failedSearches++;
  out.nil();
}

/** Redis's name for the nearest of its forms. */
function encodingOf(execution: Execution, words: Words): string {
  const { record, collections, record: { type, hasTrees, valueLength } } = execution;
  switch (type) {
    case ValueType.String: {
      if (valueLength > EMBEDDED_BYTES_MAX) return "raw";
      record.loadValue();
      const { value, valueStart } = record;
      return parseInteger(value, valueStart, valueStart + valueLength) === null ? "embstr" : "int";
    }
    case ValueType.List:
      return "quicklist";
    case ValueType.Set:
      return !hasTrees && hasOnlyIntegers(collections.open(words, KEY, type).table())
        ? "intset"
        : "hashtable";
    case ValueType.Hash:
      return hasTrees ? "hashtable" : "listpack";
    case ValueType.SortedSet:
      return hasTrees ? "skiplist" : "listpack";
    default:
      return "stream";
  }
}

function hasOnlyIntegers(set: Table): boolean {
  const { entries } = set;
  for (let more = entries.seek(0); more; more = entries.step()) {
    set.read();
    if (parseInteger(entries.bytes, set.fieldStart, set.valueStart) === null) return false;
  }
  return true;
}

function checkMemorySyntax(words: Words): void {
  const other = OTHER_MEMORY_SUBCOMMANDS.find((name) => words.isAnyCase(1, name));
  if (other === undefined) return MEMORY.checkSyntax!(words);
  throw new CommandError(
    `ERR 'memory ${other}' is not supported: use MEMORY USAGE, INFO memory or \`weft status\``,
  );
}

function usage(execution: Execution, words: Words, out: RespWriter): void {
  const { record, store, collections, work } = execution;
  let samples = SAMPLES_DEFAULT;
  for (let at = KEY + 1; at < words.count; at += 2) {
    if (!words.isAnyCase(at, "samples") || at + 1 === words.count) throw new CommandError(SYNTAX);
    samples = readNumber(words, at + 1) || Infinity;
    if (samples < 0) throw new CommandError(SYNTAX);
  }
  if (!findKey(execution, words, KEY)) return out.nil();
  // Opening it turns the nodes to this store.
  if (record.hasTrees) collections.open(words, KEY, record.type);
  const nodeBytes = nodeBytesOf(collections.nodes, record, samples, work);
  out.integer(footprintOf(record, store.leadership?.leader.extents) + nodeBytes);
}
