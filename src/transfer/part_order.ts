/** Checks that each collection's parts follow one another to its last, so that none is cut short unseen. */
import { Buffer } from "node:buffer";
import type { CollectionPart } from "./collection_part.ts";
import { BadInput, isPart, quoteKey, type Source, type Transferred } from "./entry.ts";

export async function* checkPartOrder(source: Source): Source {
  const order = new PartOrder();
  for await (const items of source) yield items.flatMap((item) => order.take(item));
  yield order.end();
}

class PartOrder {
  /** The last part, if more must follow it. */
  #open: CollectionPart | null = null;
  /** The key whose remaining parts are passed over, since its fault has been reported. */
  #broken: Uint8Array | null = null;

  take(item: Transferred | BadInput): Transferred | BadInput | (Transferred | BadInput)[] {
    if (item instanceof BadInput) return item;
    const open = this.#open;
    const part = isPart(item) ? item : null;
    const follows = open !== null && part?.part === open.part + 1 && part.type === open.type &&
      isSameKey(part.key, open.key);
    const faults = follows ? [] : this.end();
    if (part !== null && part.part > 1 && !follows) return [...faults, ...this.#stray(part)];
    this.#open = part?.end === "more" ? part : null;
    this.#broken = null;
    return faults.length === 0 ? item : [...faults, item];
  }

  end(): BadInput[] {
    if (this.#open === null) return [];
    const { key, type, part, line } = this.#open;
    this.#open = null;
    this.#broken = key;
    const cause = `part ${part + 1} of the ${type} ${quoteKey(key)} does not follow it`;
    return [new BadInput(`${cause}, so that key is not imported`, line)];
  }

  #stray({ key, type, part, line }: CollectionPart): BadInput[] {
    if (this.#broken !== null && isSameKey(key, this.#broken)) return [];
    this.#broken = key;
    const cause = `part ${part} of the ${type} ${quoteKey(key)} does not follow its part ${
      part - 1
    }`;
    return [new BadInput(`${cause}; keep a collection's lines together and in order`, line)];
  }
}

function isSameKey(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}
