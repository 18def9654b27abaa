/**
 * HSCAN, SSCAN and ZSCAN. A cursor is the hash of the next field, so it means the same on every copy and
 * after any change. A small collection is returned whole.
 *
 * A reshape moves the key to a store with other hashes. So from the first on, a cursor has its store's tag
 * above the hash, and one with another tag gets an empty page and the cursor of the start.
 */
import { PATTERN_BYTES_MAX } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { storeTagOf } from "../../placement/cursors.ts";
import { STEP_BYTES, type Table } from "../../storage/mod.ts";
import { readNumber } from "../rows/arguments.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import type { EntryReplier } from "../rows/long_replies.ts";
import { matchesGlob } from "../text/glob.ts";
import { parseUnsigned } from "../text/integers.ts";

const COUNT_DEFAULT = 10;
/** A step ends after this much `Work`, whatever its COUNT. */
const COST_MAX = 64 * 1024;
const HASHES = 2 ** 32;

export class CollectionScan {
  readonly #tag: number;
  /** Null if it is of another store. */
  readonly #hash: number | null;
  #pattern: Uint8Array | null = null;
  #count = COUNT_DEFAULT;
  #itemCount = 0;
  readonly #execution: Execution;
  readonly #itemsAt: number;

  /** Redis reads the cursor before it looks for the key, and the options only if that is there. */
  constructor(execution: Execution, words: Words) {
    const cursor = parseUnsigned(words.bytes, words.start(2), words.end(2));
    if (cursor === null) throw new CommandError("ERR invalid cursor");
    const { keyspace } = execution.updater;
    const given = Number(cursor);
    const tag = this.#tag = keyspace === null ? 0 : storeTagOf(keyspace);
    const isOwn = given % HASHES === 0 || Math.floor(given / HASHES) === tag;
    if (tag === 0) this.#hash = Math.min(given, HASHES - 1);
    else this.#hash = isOwn ? given % HASHES : null;
    this.#execution = execution;
    this.#itemsAt = execution.reply.position;
  }

  readOptions(words: Words): void {
    for (let at = 3; at < words.count; at += 2) {
      if (at + 1 === words.count) throw new CommandError(SYNTAX);
      if (words.isAnyCase(at, "match")) this.#pattern = words.view(at + 1);
      else if (!words.isAnyCase(at, "count") || (this.#count = readNumber(words, at + 1)) < 1) {
        throw new CommandError(SYNTAX);
      }
    }
    if (this.#pattern !== null && this.#pattern.length > PATTERN_BYTES_MAX) {
      throw new CommandError(`ERR a pattern may have ${PATTERN_BYTES_MAX} bytes`);
    }
  }

  /** Whether a field belongs in the reply. If so, write `itemCount` items for it. */
  takes(bytes: Uint8Array, start: number, end: number, itemCount: number): boolean {
    const pattern = this.#pattern;
    if (pattern !== null) {
      this.#execution.work.spend(Math.floor((end - start) * pattern.length / STEP_BYTES));
      if (!matchesGlob(pattern, bytes, start, end)) return false;
    }
    this.#itemCount += itemCount;
    return true;
  }

  /** Makes one step through a table, and ends the reply. */
  walk(table: Table, itemCount: number, write: EntryReplier<Table>): void {
    const { entries, entries: { isTree } } = table;
    const { reply, work } = this.#execution;
    if (isTree && this.#hash === null) return this.end(this.#tag * HASHES);
    const spentMax = work.spent + COST_MAX;
    let left = this.#count;
    let lastHash = -1;
    for (let more = isTree ? table.seekHash(this.#hash!) : entries.seek(0); more;) {
      const isSpent = left-- <= 0 || work.spent > spentMax && lastHash >= 0;
      if (isTree && isSpent && table.hash !== lastHash) {
        return this.end(this.#tag * HASHES + table.hash);
      }
      if (isTree) lastHash = table.hash;
      table.read();
      if (this.takes(entries.bytes, table.fieldStart, table.valueStart, itemCount)) {
        write(reply, table);
      }
      more = entries.step();
    }
    this.end(0);
  }

  end(cursor: number): void {
    const out: RespWriter = this.#execution.reply;
    const headAt = out.position;
    out.array(2);
    out.text(`${cursor}`);
    out.array(this.#itemCount);
    out.moveBefore(this.#itemsAt, headAt);
  }
}
