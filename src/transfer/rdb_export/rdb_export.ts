/**
 * Writes entries as a dump that Redis 7.0 loads, front to back, so that it can go into a pipe. Redis
 * refuses a dump that has a key twice, and a scan may repeat one, so only the first counts.
 */
import { Writer } from "../../../protocol/bytes.ts";
import { THIS_RELEASE } from "../../../protocol/release.ts";
import {
  Crc64,
  RdbOpcode,
  writeRdbDatabase,
  writeRdbHeader,
  writeRdbKey,
  writeRdbString,
  WRITTEN_TYPES,
} from "../../rdb/mod.ts";
import type { CollectionPart } from "../collection_part.ts";
import { isPart, type TransferEntry, type Transferred } from "../entry.ts";
import { ElementsDraft, StreamDraft, type ValueDraft } from "./drafts.ts";
import { type ScratchOptions, ScratchSpace } from "./scratch_space.ts";
import { SeenSet } from "./seen_set.ts";

const CHUNK_BYTES = 1024 * 1024;

export interface NotedKeys {
  count: number;
  first: Uint8Array;
}

export class RdbExport {
  /** The keys that have lost their memcached flags. */
  flagged: NotedKeys | null = null;
  /** The streams that later servers refuse, as they do when Redis 7.0 writes them. */
  disputed: NotedKeys | null = null;
  readonly #send: (bytes: Uint8Array) => Promise<void>;
  readonly #file = new Writer();
  readonly #checksum = new Crc64();
  readonly #keys: SeenSet;
  /** These serve the collection in hand. */
  readonly #members: SeenSet;
  readonly #space: ScratchSpace;
  #draft: ValueDraft | null = null;

  constructor(send: (bytes: Uint8Array) => Promise<void>, scratch: ScratchOptions) {
    this.#send = send;
    this.#keys = new SeenSet(scratch);
    this.#members = new SeenSet(scratch);
    this.#space = new ScratchSpace(scratch);
    writeRdbHeader(this.#file, {
      "weft-ver": THIS_RELEASE.version,
      "ctime": `${Math.floor(Date.now() / 1000)}`,
    });
  }

  /** Each may begin only once. */
  beginDatabase(number: number): void {
    writeRdbDatabase(this.#file, number);
    this.#keys.clear();
  }

  /** A collection's parts follow each other. Returns the entries without the ends of repeated keys. */
  async add(entries: Transferred[], nowMs: number): Promise<Transferred[]> {
    const taken: Transferred[] = [];
    for (const entry of entries) {
      if (!isPart(entry)) {
        if (!this.#addString(entry)) continue;
      } else {
        const draft = this.#addPart(entry, nowMs);
        if (entry.end === "whole") {
          if (draft.isVoid || !this.#beginKey(entry, WRITTEN_TYPES[entry.type])) continue;
          if (draft.isDisputed) (this.disputed ??= { count: 0, first: entry.key }).count++;
          for (const _ of draft.copyTo(this.#file)) if (this.#isFull) await this.#flush();
        }
      }
      taken.push(entry);
      if (this.#isFull) await this.#flush();
    }
    return taken;
  }

  async end(): Promise<void> {
    this.#file.u8(RdbOpcode.End);
    await this.#flush();
    await this.#send(this.#checksum.digest());
  }

  close(): void {
    for (const scratch of [this.#keys, this.#members, this.#space]) scratch.clear();
  }

  #addString(entry: TransferEntry): boolean {
    if (!this.#beginKey(entry, WRITTEN_TYPES.string)) return false;
    writeRdbString(this.#file, entry.value);
    if (entry.flags !== 0) (this.flagged ??= { count: 0, first: entry.key }).count++;
    return true;
  }

  #addPart(part: CollectionPart, nowMs: number): ValueDraft {
    if (part.part === 1) {
      this.#space.clear();
      this.#members.clear();
      this.#draft = part.type === "stream"
        ? new StreamDraft(this.#space, nowMs)
        : new ElementsDraft(this.#space, this.#members);
    }
    this.#draft!.add(part);
    return this.#draft!;
  }

  /** False if the key has been written already. */
  #beginKey({ key, expiresAtMs }: Transferred, type: number): boolean {
    const file = this.#file;
    const start = file.length;
    writeRdbKey(file, key, type, expiresAtMs);
    const isNew = this.#keys.add(file.bytes, file.length - key.length, file.length);
    if (!isNew) file.length = start;
    return isNew;
  }

  get #isFull(): boolean {
    return this.#file.length >= CHUNK_BYTES;
  }

  #flush(): Promise<void> {
    const bytes = this.#file.take();
    this.#checksum.update(bytes);
    return this.#send(bytes);
  }
}
