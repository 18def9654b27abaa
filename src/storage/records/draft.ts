/** The record that is about to be written. */
import { NO_BYTES, ViewedBytes } from "../../../protocol/bytes.ts";
import type { Arena } from "../memory/arena.ts";
import { RECORD_BYTES_MAX, RecordFields } from "./record.ts";

export class RecordDraft extends RecordFields {
  /** What the draft of a stored record refers to. */
  readonly #original = new ViewedBytes(RECORD_BYTES_MAX);
  readonly #encoded = new ViewedBytes(RECORD_BYTES_MAX);

  /** Becomes a copy of a stored record. */
  copy(pageArena: Arena, address: number, size: number): void {
    pageArena.memory.read(address, size, this.#original, 0);
    this.read(this.#original, 0);
  }

  /** The record's bytes, from the array's start. The draft lets go of its key and value. */
  encode(): Uint8Array {
    this.write(this.#encoded, 0);
    this.key = this.value = NO_BYTES;
    return this.#encoded;
  }
}
