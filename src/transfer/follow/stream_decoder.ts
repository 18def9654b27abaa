/** Cuts a master's stream into batches of changes, each of which ends where no transaction is open. */
import { copyBytes, NO_BYTES, ViewedBytes } from "../../../protocol/bytes.ts";
import { RespParser } from "../../../protocol/resp.ts";
import type { StreamChange } from "./changes.ts";
import { Translator } from "./translator.ts";

const BATCH_CHANGES = 512;
/** A transaction with more is passed on before its end has come. */
const TRANSACTION_CHANGES_MAX = 65_536;

export interface ChangeBatch {
  changes: StreamChange[];
  /** The stream is applied up to here once they are. */
  endOffset: number;
}

export class StreamDecoder {
  /** Where the next command begins. */
  offset: number;
  /** No write but a delete ends after it. */
  lastWriteOffset = 0;
  readonly #translator: Translator;
  readonly #parser = new RespParser(2 ** 31 - 1);
  readonly #input = { bytes: NO_BYTES, at: 0, end: 0 };
  /** Of the latest batch. */
  #endOffset: number;

  constructor(offset: number, database: number, follows: (database: number) => boolean) {
    this.offset = this.#endOffset = offset;
    this.#translator = new Translator(follows, database);
  }

  /** Requests refer to the bytes until they are answered, so none is ever overwritten. */
  push(chunk: Uint8Array): void {
    const input = this.#input;
    if (input.end + chunk.length > input.bytes.length) {
      const left = input.end - input.at;
      const bytes = new ViewedBytes(2 * left + chunk.length);
      copyBytes(bytes, 0, input.bytes, input.at, input.end);
      Object.assign(input, { bytes, at: 0, end: left });
    }
    input.bytes.set(chunk, input.end);
    input.end += chunk.length;
  }

  /** Null if there is nothing more before `limitOffset`. It throws a `FormatError` for what is not RESP. */
  next(limitOffset: number): ChangeBatch | null {
    const input = this.#input;
    const translator = this.#translator;
    const { changes } = translator;
    let endOffset = this.#endOffset;
    let count = 0;
    while (this.offset < limitOffset && count < BATCH_CHANGES) {
      const { at } = input;
      const { writeCount } = translator;
      const isWhole = this.#parser.next(input);
      this.offset += input.at - at;
      if (isWhole) translator.add(this.#parser.words);
      if (translator.writeCount !== writeCount) this.lastWriteOffset = this.offset;
      if (!translator.isInTransaction) {
        endOffset = this.offset;
        count = changes.length;
      } else if (changes.length > TRANSACTION_CHANGES_MAX) count = changes.length;
      if (!isWhole) break;
    }
    if (count === 0 && endOffset === this.#endOffset) return null;
    this.#endOffset = endOffset;
    return { changes: changes.splice(0, count), endOffset };
  }
}
