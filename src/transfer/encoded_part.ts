import { Reader } from "../../protocol/bytes.ts";
import type {
  CollectionItem,
  CollectionPart,
  CollectionType,
  EncodedItems,
} from "./collection_part.ts";
import { bufferOf } from "./plain_text.ts";

/** A part of anything but a stream. It spares an object for each element, unless someone asks for `items`. */
export class EncodedPart implements CollectionPart {
  readonly groups = [];
  readonly pending = [];
  readonly counters = null;

  constructor(
    readonly key: Uint8Array,
    readonly type: CollectionType,
    readonly part: number,
    readonly end: CollectionPart["end"],
    readonly expiresAtMs: number,
    readonly encoded: EncodedItems,
  ) {}

  get items(): CollectionItem[] {
    const words = new Reader(this.encoded.words);
    const next = () => bufferOf(words.bytes32());
    const items: CollectionItem[] = [];
    while (!words.done) {
      const item = this.type === "hash" || this.type === "zset" ? [next(), next()] : [next()];
      items.push(this.type === "zset" ? item.reverse() : item);
    }
    return items;
  }
}
