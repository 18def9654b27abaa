/**
 * Reads a dump from pieces of any size. It holds the longest string and little else.
 *
 *     dump: magic version (opcode fields | type key value)… 0xff checksum
 */
import { Buffer } from "node:buffer";
import { latin1Of } from "../../protocol/bytes.ts";
import { RdbError } from "./error.ts";
import { skipModuleData, skipModuleFields } from "./foreign.ts";
import {
  CHECKSUM_BYTES,
  RdbOpcode,
  RdbType,
  VALKEY_SLOT_IMPORT,
  VALKEY_VERSION_MIN,
} from "./format.ts";
import { type Parser, RdbInput, type RdbInputOptions, toExpiry } from "./input.ts";
import type { RdbExtra, RdbRecord } from "./records.ts";
import { ValueParser } from "./values.ts";

export const RDB_HEADER_BYTES = 9;
const HEADER = /^(?:REDIS(00\d\d)|VALKEY(\d{3}))$/;
const FIRST_VERSION_WITH_CHECKSUM = 5;

/** A batch passes these by one record at most. */
const BATCH_RECORDS = 1000;
const BATCH_BYTES = 1024 * 1024;
const NAME_BYTES_MAX = 200;

/** The version of the dump that begins with these bytes, or null if they begin none. */
export function rdbVersionOf(head: Uint8Array): number | null {
  const found = HEADER.exec(latin1Of(head, 0, Math.min(head.length, RDB_HEADER_BYTES)));
  return found === null ? null : Number(found[1] ?? found[2]);
}

export interface RdbReaderOptions extends RdbInputOptions {
  /** For bytes whose checksum the caller has checked. */
  skipsChecksum?: boolean;
}

export class RdbReader {
  readonly #input: RdbInput;
  readonly #parser = this.#parse();
  #records: RdbRecord[] = [];
  #batchStart = 0;
  #isDone = false;
  #version = 0;
  #values!: ValueParser;
  #database = 0;
  /** Of the next key. */
  #expiresAtMs = 0;
  /** The rest of the record that was last begun, if it is too long for one `attempt`. */
  #unfinished: Parser | null = null;
  #hasEndMark = false;

  constructor(options: RdbReaderOptions = {}) {
    this.#input = new RdbInput(options, !options.skipsChecksum);
  }

  /** Whether the dump has ended, and its checksum is right or is absent. */
  get isDone(): boolean {
    return this.#isDone;
  }

  /** How many bytes it has read. */
  get offset(): number {
    return this.#input.offset;
  }

  /** Once it is done: the bytes that it was given beyond the dump's end. */
  get rest(): Uint8Array {
    return this.#input.unread();
  }

  /**
   * Takes the next bytes, which must not change afterwards, and gives the records that they complete.
   * Take all the batches before the next call. After an {@link RdbError} it is of no further use.
   */
  *read(bytes: Uint8Array): Generator<RdbRecord[]> {
    this.#input.add(bytes);
    while (!this.#isDone && this.#input.refill()) {
      try {
        this.#isDone = this.#parser.next().done === true;
      } catch (error) {
        yield* this.#takeBatch();
        throw error;
      }
      yield* this.#takeBatch();
    }
  }

  /** Call it when the input ends. Throws unless the dump has ended too. */
  end(): void {
    if (!this.#isDone) throw this.#input.cutShort();
  }

  #takeBatch(): RdbRecord[][] {
    const records = this.#records;
    this.#records = [];
    this.#batchStart = this.#input.expandedOffset;
    return records.length > 0 ? [records] : [];
  }

  *#parse(): Parser {
    const input = this.#input;
    const version = rdbVersionOf(yield* input.attempt(() => input.raw(RDB_HEADER_BYTES).keep()));
    if (version === null) throw new RdbError("it does not begin as a dump does", 0);
    this.#version = version;
    this.#values = new ValueParser(input, version, (value) => this.#records.push(value));
    const readRecord = () => this.#readRecord();
    while (!this.#hasEndMark) {
      while (!input.tries(readRecord)) yield;
      if (this.#unfinished !== null) yield* this.#unfinished;
      this.#unfinished = null;
      const byteCount = input.expandedOffset - this.#batchStart;
      if (this.#records.length >= BATCH_RECORDS || byteCount >= BATCH_BYTES) yield;
    }
    if (version >= FIRST_VERSION_WITH_CHECKSUM) yield* this.#checkSum();
  }

  /** As one `attempt`. */
  #readRecord(): void {
    const input = this.#input;
    const { offset } = input;
    const code = input.u8();
    if (this.#readOpcode(code)) return;
    this.#values.check(code, offset);
    const database = this.#database;
    const key = { database, key: input.bytes(), expiresAtMs: this.#expiresAtMs, offset };
    if (code === RdbType.String) this.#values.readString(key);
    else this.#unfinished = this.#values.read(code, key);
    this.#expiresAtMs = 0;
  }

  /** False if it is none. */
  #readOpcode(code: number): boolean {
    const input = this.#input;
    if (code < RdbOpcode.KeyMetadata) return false;
    if (code === VALKEY_SLOT_IMPORT && this.#version >= VALKEY_VERSION_MIN) {
      this.#unfinished = this.#skipSlotImport();
      return true;
    }
    switch (code) {
      case RdbOpcode.ExpiryMs:
        this.#expiresAtMs = toExpiry(input.int64());
        break;
      case RdbOpcode.ExpirySeconds:
        this.#expiresAtMs = toExpiry(1000 * input.int32());
        break;
      case RdbOpcode.Idle:
        input.length();
        break;
      case RdbOpcode.Frequency:
        input.u8();
        break;
      case RdbOpcode.SelectDatabase:
        this.#database = input.length();
        break;
      case RdbOpcode.ResizeDatabase: {
        const [keyCount, _expiringCount] = [input.length(), input.length()];
        this.#records.push({ kind: "size", database: this.#database, keyCount });
        break;
      }
      case RdbOpcode.SlotInfo:
        for (let field = 0; field < 3; field++) input.length();
        break;
      case RdbOpcode.Aux:
        this.#records.push({ kind: "aux", name: nameOf(input.bytes()), value: input.bytes() });
        break;
      case RdbOpcode.Function:
        this.#addExtra("function", /\sname=(\S+)/.exec(nameOf(input.bytes()))?.[1] ?? "");
        break;
      case RdbOpcode.ModuleAux:
        this.#unfinished = this.#skipModuleAux();
        break;
      case RdbOpcode.KeyMetadata:
        this.#unfinished = this.#skipKeyMetadata();
        break;
      case RdbOpcode.End:
        this.#hasEndMark = true;
        break;
      default:
        return false;
    }
    return true;
  }

  *#skipModuleAux(): Parser {
    this.#addExtra("module-data", yield* skipModuleData(this.#input));
  }

  /** `count (class:4 module-fields)…` */
  *#skipKeyMetadata(): Parser {
    const input = this.#input;
    for (let left = yield* input.attempt(() => input.count()); left > 0; left--) {
      yield* input.attempt(() => input.raw(4));
      yield* skipModuleFields(input);
    }
    this.#addExtra("key-metadata", "");
  }

  /** `job count (first-slot last-slot)…` */
  *#skipSlotImport(): Parser {
    const input = this.#input;
    const job = nameOf(yield* input.attempt(() => input.bytes()));
    for (let left = yield* input.attempt(() => input.count()); left > 0; left--) {
      yield* input.attempt(() => [input.length(), input.length()]);
    }
    this.#addExtra("slot-import", job);
  }

  #addExtra(what: RdbExtra["what"], name: string): void {
    this.#records.push({ kind: "extra", what, name });
  }

  /** A server with `rdbchecksum no` writes zeros. */
  *#checkSum(): Parser {
    const input = this.#input;
    const { offset } = input;
    const computed = input.checksum();
    const stored = yield* input.attempt(() => input.raw(CHECKSUM_BYTES).keep());
    if (computed === null || stored.every((byte) => byte === 0)) return;
    if (Buffer.compare(computed, stored) === 0) return;
    throw new RdbError("the checksum is wrong, so some of the bytes before it are", offset);
  }
}

function nameOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.subarray(0, NAME_BYTES_MAX)).toString();
}
