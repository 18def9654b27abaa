/**
 * What a command answers, in types that each protocol renders in its own way. Between nodes, and in
 * the record of a write's outcome, a reply is a run of items: a type's number and then its fields.
 */
import { FormatError, type Reader, type Writer } from "./bytes.ts";

export interface ReplyWriter {
  /** A word such as OK. */
  status(text: string): void;
  /** `text` starts with its code, such as `ERR`. */
  error(text: string): void;
  /** A safe integer. */
  integer(value: number): void;
  /** An integer of up to 64 bits, in decimal. */
  digits(bytes: Uint8Array, start: number, end: number): void;
  bytes(bytes: Uint8Array, start: number, end: number): void;
  nil(): void;
  /** The next `length` replies are its items. */
  array(length: number): void;
}

const Item = { Status: 1, Error: 2, Integer: 3, Digits: 4, Bytes: 5, Nil: 6, Array: 7 } as const;

export class ReplyEncoder implements ReplyWriter {
  readonly out: Writer;

  constructor(out: Writer) {
    this.out = out;
  }

  status(text: string): void {
    this.#begin(Item.Status).text32(text);
  }

  error(text: string): void {
    this.#begin(Item.Error).text32(text);
  }

  integer(value: number): void {
    this.#begin(Item.Integer).f64(value);
  }

  digits(bytes: Uint8Array, start: number, end: number): void {
    this.#begin(Item.Digits).bytes32(bytes, start, end);
  }

  bytes(bytes: Uint8Array, start: number, end: number): void {
    this.#begin(Item.Bytes).bytes32(bytes, start, end);
  }

  nil(): void {
    this.#begin(Item.Nil);
  }

  array(length: number): void {
    this.#begin(Item.Array).u32(length);
  }

  #begin(item: number): Writer {
    this.out.u8(item);
    return this.out;
  }
}

/** Renders what a {@link ReplyEncoder} wrote. */
export function replayReply(input: Reader, out: ReplyWriter): void {
  while (!input.done) {
    const item = input.u8();
    if (item === Item.Bytes) out.bytes(input.bytes, input.skip(input.u32()), input.at);
    else if (item === Item.Integer) out.integer(input.f64());
    else if (item === Item.Array) out.array(input.u32());
    else if (item === Item.Nil) out.nil();
    else if (item === Item.Digits) out.digits(input.bytes, input.skip(input.u32()), input.at);
    else if (item === Item.Status) out.status(input.text32());
    else if (item === Item.Error) out.error(input.text32());
    else throw new FormatError(`a reply has an item of the unknown type ${item}`);
  }
}
