/** The Call frame, which carries any command as its words, and the RESP3 in its Reply. */
import { cloneBytes, FormatError, type Reader, type Writer } from "./bytes.ts";
import { Flag, type Request } from "./operation.ts";
import { CR, type Words } from "./text_input.ts";

/** As many as the Redis port takes. */
const WORDS_MAX = 1024 * 1024;

/** What a Call says besides its keyspace and its words. */
export type CallIdentity = Pick<Request, "flags" | "origin" | "stamp">;

/** `words` holds each word as `bytes32`. */
export function writeCall(
  out: Writer,
  keyspace: number,
  { flags, origin, stamp }: CallIdentity,
  words: Uint8Array,
): void {
  out.u32(keyspace);
  out.u32(flags & Flag.Retry);
  out.f64(origin);
  out.f64(stamp);
  out.raw(words);
}

/** Reads what follows the keyspace. The words then refer to the reader's buffer. */
export function readCall(body: Reader, identity: CallIdentity, words: Words): void {
  identity.flags = body.u32();
  identity.origin = body.f64();
  identity.stamp = body.f64();
  if ((identity.flags & ~Flag.Retry) !== 0) throw new FormatError("a Call's only flag is Retry");
  if (!Number.isSafeInteger(identity.origin) || !Number.isSafeInteger(identity.stamp)) {
    throw new FormatError("a number is not a whole one");
  }
  if (body.done) throw new FormatError("the Call names no command");
  const base = words.base = body.at;
  words.bytes = body.bytes;
  words.count = 0;
  while (!body.done) {
    if (words.count === WORDS_MAX) throw new FormatError(`a Call may have ${WORDS_MAX} words`);
    words.add(body.skip(body.u32()) - base, body.at - base);
  }
}

/**
 * A command's reply, whose byte strings are `Bulk`s. A status such as `OK` is always a string, and an
 * integer is a bigint only if a number cannot hold it exactly.
 */
export type Reply<Bulk = Uint8Array> =
  | Bulk
  | string
  | number
  | bigint
  | null
  | Reply<Bulk>[]
  | Set<Reply<Bulk>>
  | Map<Reply<Bulk>, Reply<Bulk>>;

/** An error reply. Its message starts with the code, such as `WRONGTYPE`. */
export class ReplyError extends Error {}

export type BulkReader<Bulk> = (bytes: Uint8Array, start: number, end: number) => Bulk;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export const AS_BYTES: BulkReader<Uint8Array> = cloneBytes;
export const AS_TEXT: BulkReader<string> = (bytes, start, end) =>
  decoder.decode(bytes.subarray(start, end));

const MINUS = 0x2d;
const ZERO = 0x30;
const TRUE = 0x74;
/** A verbatim string starts with its format, such as `txt:`. */
const FORMAT_BYTES = 4;
/** So many digits always make a safe integer. */
const SAFE_DIGITS = 15;

/** Throws {@link ReplyError} for an error reply. */
export function readReply<Bulk>(input: Reader, bulk: BulkReader<Bulk>): Reply<Bulk> {
  const { bytes } = input;
  const type = String.fromCharCode(input.u8());
  const start = input.at;
  while (input.u8() !== CR);
  const end = input.skip(1) - 1;
  switch (type) {
    case "+":
      return AS_TEXT(bytes, start, end);
    case "-":
      throw new ReplyError(AS_TEXT(bytes, start, end));
    case ":":
      return integerAt(bytes, start, end);
    case ",":
      return Number(AS_TEXT(bytes, start, end).replace("inf", "Infinity"));
    case "_":
      return null;
    // Only a script gives these two, or a verbatim string.
    case "#":
      return bytes[start] === TRUE ? 1 : 0;
    case "(":
      return AS_TEXT(bytes, start, end);
  }
  const length = Number(integerAt(bytes, start, end));
  if (length < 0) throw new FormatError("a reply has a negative length");
  if (type === "$") return bulk(bytes, input.skip(length + 2), input.at - 2);
  if (type === "=") return bulk(bytes, input.skip(length + 2) + FORMAT_BYTES, input.at - 2);
  if (type === "%") {
    const map = new Map<Reply<Bulk>, Reply<Bulk>>();
    for (let left = length; left > 0; left--) {
      map.set(readReply(input, bulk), readReply(input, bulk));
    }
    return map;
  }
  if (type !== "*" && type !== "~") throw new FormatError("a reply is of an unknown type");
  const items: Reply<Bulk>[] = [];
  while (items.length < length) items.push(readReply(input, bulk));
  return type === "*" ? items : new Set(items);
}

function integerAt(bytes: Uint8Array, start: number, end: number): number | bigint {
  if (end - start > SAFE_DIGITS) {
    const wide = BigInt(AS_TEXT(bytes, start, end));
    return Number.isSafeInteger(Number(wide)) ? Number(wide) : wide;
  }
  const isNegative = bytes[start] === MINUS;
  let value = 0;
  for (let at = isNegative ? start + 1 : start; at < end; at++) {
    value = 10 * value + bytes[at] - ZERO;
  }
  return isNegative ? -value : value;
}
