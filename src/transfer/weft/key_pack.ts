/** Small keys of one partition, as the words of one `load-keys`. That spares both ends a request for each. */
import { Buffer } from "node:buffer";
import { Reader, readU32, Writer } from "../../../protocol/bytes.ts";
import { Kind, Status, TYPE_NAMES, ValueType } from "../../../protocol/operation.ts";
import type { Dispatcher } from "../../client/dispatcher.ts";
import { WeftError } from "../../client/mod.ts";
import type { CollectionType } from "../collection_part.ts";
import { EncodedPart } from "../encoded_part.ts";
import { byteCountOf, isPart, type Transferred } from "../entry.ts";
import { isRefusal } from "./refusal.ts";
import { failedCommandOf, keyRequest, TransactionRequest } from "./steps.ts";
import { isWhole } from "./whole_keys.ts";

const HEAD_BYTES = 9;
const ENTRY_BYTES_MAX = 16 * 1024;
/** With one more entry, it stays within the command's limit. */
export const PACK_BYTES = 64 * 1024;

export function fitsPack(entry: Transferred): boolean {
  if (!isPart(entry)) return entry.flags === 0 && byteCountOf(entry) <= ENTRY_BYTES_MAX;
  return isWhole(entry) && entry.key.length + entry.encoded!.words.length <= ENTRY_BYTES_MAX;
}

export class KeyPack {
  readonly #words = new Writer();
  #hasCollections = false;

  get length(): number {
    return this.#words.length;
  }

  add(entry: Transferred): void {
    const words = this.#words;
    this.#hasCollections ||= isPart(entry);
    words.bytes32(entry.key);
    words.u32(HEAD_BYTES);
    words.u8(isPart(entry) ? TYPE_NAMES.indexOf(entry.type) : ValueType.String);
    words.f64(entry.expiresAtMs);
    words.bytes32(isPart(entry) ? entry.encoded!.words : entry.value);
  }

  /** It is then empty. */
  take(): Uint8Array {
    const name = this.#hasCollections ? "load-keys" : "load-strings";
    const { bytes, length } = this.#words;
    const pack = Buffer.allocUnsafe(4 + name.length + length);
    pack.write(name, pack.writeUInt32BE(name.length), "latin1");
    pack.set(bytes.subarray(0, length), 4 + name.length);
    this.#words.length = 0;
    this.#hasCollections = false;
    return pack;
  }
}

function argumentsOf(pack: Uint8Array): Reader {
  return new Reader(pack, 4 + readU32(pack, 0));
}

export function entriesOfPack(pack: Uint8Array): Transferred[] {
  const words = argumentsOf(pack);
  const entries: Transferred[] = [];
  while (!words.done) {
    const key = words.bytes32();
    const head = new Reader(words.bytes32());
    const [type, expiresAtMs, value] = [head.u8(), head.f64(), words.bytes32()];
    if (type === ValueType.String) entries.push({ key, value, expiresAtMs, flags: 0 });
    else {
      const encoded = { words: value, wordCount: 0 };
      for (const items = new Reader(value); !items.done; encoded.wordCount++) items.bytes32();
      const name = TYPE_NAMES[type] as CollectionType;
      entries.push(new EncodedPart(key, name, 1, "whole", expiresAtMs, encoded));
    }
  }
  return entries;
}

/**
 * False if it is refused as a whole: memory is short, a node is too old, a value is over the limit, or a
 * reshape has parted the keys. Its entries may still be stored one by one.
 */
export async function writePack(dispatcher: Dispatcher, pack: Uint8Array): Promise<boolean> {
  const key = argumentsOf(pack).bytes32();
  const step = keyRequest(Kind.Call, key);
  step.argument = pack;
  const request = new TransactionRequest(key, [step]);
  try {
    await dispatcher.submit([request], undefined, () => {});
  } catch (error) {
    const { code } = error instanceof WeftError ? error : { code: "" };
    // Any refusal of a retry comes as an unknown outcome, and storing a key again does no harm.
    if (isRefusal(code) || code === "needs-upgrade" || code === "unavailable") return false;
    throw error;
  }
  const results = request.result.steps!;
  return results[0].status === Status.Ok && failedCommandOf(results) === null;
}
