/** Every command that runs on a partition, by name, and every kind of operation, by number. */
import { Flag, Kind, type Request, type Result, Status } from "../../protocol/operation.ts";
import { NameTable, type Words } from "../../protocol/text_input.ts";
import { invariant } from "../base/invariant.ts";
import { BIT_FIELD_COMMANDS } from "./families/bit_fields.ts";
import { BITMAP_COMMANDS } from "./families/bitmaps.ts";
import { BITOP_COMMAND } from "./families/bitop.ts";
import { COPY_COMMAND } from "./families/copy.ts";
import { ADD_UNSIGNED, COUNTER_COMMANDS } from "./families/counters.ts";
import { DUMP_COMMANDS } from "./families/dumps.ts";
import { GEO_COMMANDS } from "./families/geo.ts";
import { GEO_SEARCH_COMMANDS } from "./families/geo_search.ts";
import { HASH_COMMANDS } from "./families/hashes.ts";
import { HYPERLOGLOG_COMMANDS } from "./families/hyperloglogs.ts";
import { ITEM_READ_HANDLERS } from "./families/item_reads.ts";
import { ITEM_WRITE_HANDLERS } from "./families/item_writes.ts";
import { KEY_COMMANDS } from "./families/keys.ts";
import { KEY_LOAD_COMMANDS } from "./families/key_loads.ts";
import { LCS_COMMAND } from "./families/lcs.ts";
import { LIST_END_COMMANDS } from "./families/list_ends.ts";
import { LIST_COMMANDS } from "./families/lists.ts";
import { OBJECT_COMMANDS } from "./families/objects.ts";
import { PAYLOAD_COMMANDS } from "./families/payloads.ts";
import { RANGE_COMMANDS } from "./families/ranges.ts";
import { SET_ALGEBRA_COMMANDS } from "./families/set_algebra.ts";
import { SET_COMMANDS } from "./families/sets.ts";
import { STREAM_CLAIM_COMMANDS } from "./families/stream_claims.ts";
import { STREAM_GROUP_COMMANDS } from "./families/stream_groups.ts";
import { STREAM_INFO_COMMANDS } from "./families/stream_info.ts";
import { LOAD_PENDING } from "./families/stream_loads.ts";
import { STREAM_PENDING_COMMANDS } from "./families/stream_pending.ts";
import { STREAM_RANGE_COMMANDS } from "./families/stream_ranges.ts";
import { STREAM_READ_COMMANDS } from "./families/stream_reads.ts";
import { STREAM_WRITE_COMMANDS } from "./families/stream_writes.ts";
import { SORT_COMMANDS } from "./families/sort.ts";
import { SORTED_SET_ALGEBRA_COMMANDS } from "./families/sorted_set_algebra.ts";
import { SORTED_SET_RANGE_COMMANDS } from "./families/sorted_set_ranges.ts";
import { SORTED_SET_COMMANDS } from "./families/sorted_sets.ts";
import { STRING_COMMANDS } from "./families/strings.ts";
import { WAIT } from "./families/waits.ts";
import { WALK_HANDLERS } from "./families/walks.ts";
import { Command, type CommandRow, fitsArity } from "./rows/command.ts";
import { meetsConditions } from "./rows/conditions.ts";
import type { Execution } from "./rows/execution.ts";
import { defineHandler, type Handler } from "./rows/handler.ts";

/** An unknown kind or command is routed by its key, and then refused. */
const UNKNOWN = defineHandler({ kind: 0, check: () => Status.Invalid, run() {} });
const CHECK = defineHandler({ kind: Kind.Check, run: check });
/** A primary answers it from what it knows of its terms. */
const BARRIER = defineHandler({
  kind: Kind.Barrier,
  scope: "none",
  check: UNKNOWN.check,
  run() {},
});

function check(execution: Execution, request: Request, result: Result): void {
  execution.findKey(request);
  meetsConditions(execution, request, result);
}

export class CommandTable {
  readonly all: Command[] = [];
  readonly #byName = new NameTable<Command>([], { anyCase: true });
  /** The calls that only plans make. */
  readonly #planned = new NameTable(DUMP_COMMANDS.map((row) => new Command(row)), {
    anyCase: false,
  });
  /** Those that clients may send as steps, and that Redis does not have. */
  readonly #unlisted = new NameTable(
    [...KEY_LOAD_COMMANDS, LOAD_PENDING].map((row) => new Command(row)),
    { anyCase: false },
  );
  readonly #byKind: Handler[] = new Array(256).fill(UNKNOWN);

  /** `handlers` are those that no row names. */
  constructor(rows: CommandRow[], handlers: Handler[]) {
    for (const row of rows) this.add(row);
    for (const handler of handlers) this.#byKind[handler.kind] = handler;
  }

  add(row: CommandRow): void {
    invariant(this.all.every(({ name }) => name !== row.name), `${row.name} has one row`);
    const command = new Command(row);
    this.all.push(command);
    this.#byName.add(command);
    if (row.handler.kind !== Kind.Call) this.#byKind[row.handler.kind] = row.handler;
  }

  find(words: Words, at: number): Command | null {
    return this.#byName.find(words, at);
  }

  /** For any kind but a transaction. */
  handlerOf({ kind, words, flags }: Request): Handler {
    if (words === null) return this.#byKind[kind];
    if (words.count === 0) return UNKNOWN;
    const command = this.find(words, 0) ?? this.#unlisted.find(words, 0) ??
      (flags & Flag.Planned ? this.#planned.find(words, 0) : null);
    const isCall = command?.handler.kind === Kind.Call && fitsArity(command, words.count);
    return isCall ? command.handler : UNKNOWN;
  }
}

export const COMMANDS: CommandTable = new CommandTable(
  [
    ...STRING_COMMANDS,
    ...RANGE_COMMANDS,
    ...COUNTER_COMMANDS,
    ...BITMAP_COMMANDS,
    ...BIT_FIELD_COMMANDS,
    BITOP_COMMAND,
    ...HYPERLOGLOG_COMMANDS,
    LCS_COMMAND,
    ...KEY_COMMANDS,
    COPY_COMMAND,
    ...PAYLOAD_COMMANDS,
    ...OBJECT_COMMANDS,
    ...HASH_COMMANDS,
    ...LIST_COMMANDS,
    ...LIST_END_COMMANDS,
    ...SET_COMMANDS,
    ...SET_ALGEBRA_COMMANDS,
    ...SORTED_SET_COMMANDS,
    ...SORTED_SET_RANGE_COMMANDS,
    ...SORTED_SET_ALGEBRA_COMMANDS,
    ...GEO_COMMANDS,
    ...GEO_SEARCH_COMMANDS,
    ...SORT_COMMANDS,
    ...STREAM_WRITE_COMMANDS,
    ...STREAM_RANGE_COMMANDS,
    ...STREAM_READ_COMMANDS,
    ...STREAM_GROUP_COMMANDS,
    ...STREAM_PENDING_COMMANDS,
    ...STREAM_CLAIM_COMMANDS,
    ...STREAM_INFO_COMMANDS,
  ],
  [
    ADD_UNSIGNED,
    ...ITEM_READ_HANDLERS,
    ...ITEM_WRITE_HANDLERS,
    ...WALK_HANDLERS,
    CHECK,
    BARRIER,
    WAIT,
  ],
);
