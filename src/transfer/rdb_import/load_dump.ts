/** Loads the bytes of a dump, from a file or a replication link, into keyspaces. */
import { Buffer } from "node:buffer";
import { KEY_BYTES_MAX } from "../../../protocol/operation.ts";
import {
  type RdbExtra,
  RdbReader,
  type RdbReaderOptions,
  type RdbRecord,
  type RdbValue,
} from "../../rdb/mod.ts";
import { isPart, quoteKey, type Transferred } from "../entry.ts";
import { causeOf, type RefusedEntry } from "../weft/refusal.ts";
import { type BatchListener, BatchWriter, type DumpTarget } from "./batch_writer.ts";
import { type LeftOut, type OmissionKind, skippedKeys } from "./left_out.ts";
import { PartConverter } from "./parts.ts";

export interface DumpLoadOptions extends RdbReaderOptions {
  /**
   * Where a database's keys go, or how to count them as skipped, or null if they are not wanted. It is
   * called before the first of each run of them. The caller closes the target, and writes no collection
   * to it meanwhile.
   */
  open(database: number): Promise<DumpTarget | OmissionKind | null>;
  leftOut: LeftOut;
  /** Stores keys and fields even if their time has passed, as a replica must. */
  keepsExpired?: boolean;
  /** Sees every record, before it is stored or left out. */
  onRecord?(record: RdbRecord): void;
  onStored?(keyCount: number, byteCount: number): void;
}

const EXTRAS: Record<RdbExtra["what"], OmissionKind> = {
  "function": { verb: "skipped", noun: "library", plural: "libraries", detail: "of functions" },
  "module-data": { verb: "skipped", noun: "record", detail: "of modules' own data" },
  "key-metadata": { verb: "dropped the metadata of", noun: "key", detail: "that modules marked" },
  "slot-import": {
    verb: "found",
    noun: "migration",
    detail: "of slots into the server, unfinished",
    advice:
      "those slots' keys may be old or missing, so import the server that they came from next",
  },
};
const LONG_KEYS = skippedKeys(`of over ${KEY_BYTES_MAX} bytes`);

/**
 * Takes no more pieces from `bytes` than hold the dump, and leaves it open. Resolves, once every write is
 * durable, with what the last piece held beyond the dump's end. If the dump is damaged, the whole keys
 * before the fault are stored first, and it rejects with an `RdbError`.
 */
export async function loadDump(
  bytes: AsyncIterator<Uint8Array>,
  options: DumpLoadOptions,
): Promise<Uint8Array> {
  const reader = new RdbReader(options);
  const load = new DumpLoad(options);
  try {
    while (!reader.isDone) {
      const piece = await bytes.next();
      if (piece.done) reader.end();
      for (const records of reader.read(piece.value)) await load.take(records);
    }
  } finally {
    await load.flush();
  }
  return reader.rest;
}

class DumpLoad {
  readonly #options: DumpLoadOptions;
  readonly #leftOut: LeftOut;
  readonly #converter: PartConverter;
  readonly #listener: BatchListener = {
    stored: (keyCount, byteCount) => this.#options.onStored?.(keyCount, byteCount),
    refused: (refusal) => this.#noteRefusal(refusal),
  };
  #database = -1;
  #destination: { target: DumpTarget; writer: BatchWriter } | OmissionKind | null = null;
  /** Whether the key that was last begun is being stored. */
  #isStoring = false;
  #hasMetadata = false;

  constructor(options: DumpLoadOptions) {
    this.#options = options;
    this.#leftOut = options.leftOut;
    this.#converter = new PartConverter(options.leftOut);
  }

  async take(records: RdbRecord[]): Promise<void> {
    let nowMs: number | undefined;
    for (const record of records) {
      this.#options.onRecord?.(record);
      if (record.kind === "extra") this.#noteExtra(record);
      if (record.kind === "extra" || record.kind === "aux" || record.kind === "size") continue;
      if (record.database !== this.#database) await this.#open(record.database);
      const destination = this.#destination;
      const isFirst = record.kind !== "part" || record.part === 1;
      const hasMetadata = this.#hasMetadata;
      this.#hasMetadata = false;
      if (destination === null) continue;
      if (hasMetadata) this.#leftOut.add(EXTRAS["key-metadata"], record.key);
      if (!("writer" in destination)) {
        if (isFirst) this.#leftOut.add(destination, record.key);
        continue;
      }
      nowMs ??= this.#options.keepsExpired ? 0 : destination.target.nowMs;
      if (isFirst) this.#isStoring = this.#admit(record, nowMs);
      const entry = this.#isStoring ? this.#entryOf(record, nowMs) : null;
      const sending = entry && destination.writer.add(entry, record.offset);
      if (sending) await sending;
    }
  }

  async flush(): Promise<void> {
    if (this.#destination && "writer" in this.#destination) await this.#destination.writer.flush();
  }

  async #open(database: number): Promise<void> {
    await this.flush();
    const target = await this.#options.open(database);
    this.#database = database;
    this.#destination = target !== null && "write" in target
      ? { target, writer: new BatchWriter(target, this.#listener) }
      : target;
  }

  #noteExtra({ what, name }: RdbExtra): void {
    if (what === "key-metadata") this.#hasMetadata = true;
    else this.#leftOut.add(EXTRAS[what], Buffer.from(name));
  }

  /** Counts a key that is not to be stored. */
  #admit(value: RdbValue, nowMs: number): boolean {
    const { key, expiresAtMs } = value;
    if (expiresAtMs !== 0 && expiresAtMs <= nowMs) this.#leftOut.expiredKeyCount++;
    else if (value.kind === "foreign") this.#leftOut.add(skippedKeys(`of type ${value.type}`), key);
    else if (key.length > KEY_BYTES_MAX) this.#leftOut.add(LONG_KEYS, key);
    else return true;
    return false;
  }

  #entryOf(value: RdbValue, nowMs: number): Transferred | null {
    if (value.kind === "foreign") return null;
    if (value.kind === "part") return this.#converter.convert(value, nowMs);
    return { key: value.key, value: value.value, expiresAtMs: value.expiresAtMs, flags: 0 };
  }

  #noteRefusal(refusal: RefusedEntry): void {
    if (refusal.code === "reported") return;
    const { entry } = refusal;
    const noun = isPart(entry) ? entry.type : "value";
    const cause = causeOf(refusal);
    // The keys that follow would not fit either.
    if (refusal.code === "out-of-memory") {
      throw new Error(`the ${noun} of ${quoteKey(entry.key)} ${cause}`);
    }
    this.#leftOut.add(skippedKeys(`whose ${noun} ${cause}`), entry.key);
  }
}
