/**
 * The bytes of each record, made from its number alone, so that a later run can check them too.
 *
 * A value is a random 4-byte version and then a run of fixed noise, whose start depends on the
 * record and the version. So an update changes every byte, as a coded tier's deltas should see, and
 * a value that is another key's, torn or damaged fails the check. An old version passes it.
 */
import { Buffer } from "node:buffer";
import { copyBytes, readU32, writeU32 } from "../../protocol/bytes.ts";
import { mix, Random } from "./random.ts";

const KEY_PREFIX = "bench:";
const DIGITS_MAX = 10;
const NOISE_STARTS = 2 ** 18;
/** A shorter value has no room for both a version and enough noise. */
const VERSIONED_BYTES_MIN = 8;
const LOOP_COMPARE_BYTES_MAX = 96;

/** Leaves room for as many inserts as there are records. */
export function keyBytesMin(recordCount: number): number {
  return String(2 * recordCount).length;
}

/** Buffers for one operation, used again by the next: one for each size. */
export interface Scratch {
  keys: Uint8Array[];
  values: Uint8Array[];
}

export class WorkloadRecords {
  readonly #keySizes: number[];
  readonly #valueSizes: number[];
  readonly #noise: Buffer;

  constructor(keySizes: number[], valueSizes: number[]) {
    this.#keySizes = keySizes;
    this.#valueSizes = valueSizes;
    const random = new Random(0);
    this.#noise = Buffer.alloc(NOISE_STARTS + Math.max(...valueSizes));
    for (let at = 0; at < this.#noise.length; at++) this.#noise[at] = random.u32();
  }

  scratch(): Scratch {
    const keyOfSize = (size: number) => {
      const prefix = size >= KEY_PREFIX.length + DIGITS_MAX ? KEY_PREFIX : "";
      return Uint8Array.from(prefix.padEnd(size, "0"), (character) => character.charCodeAt(0));
    };
    return {
      keys: this.#keySizes.map(keyOfSize),
      values: this.#valueSizes.map((size) => new Uint8Array(size)),
    };
  }

  key(record: number, scratch: Scratch): Uint8Array {
    const { keys } = scratch;
    const key =
      keys[keys.length === 1 ? 0 : (record / this.#valueSizes.length >>> 0) % keys.length];
    const firstDigit = Math.max(0, key.length - DIGITS_MAX);
    for (let at = key.length - 1, rest = record >>> 0; at >= firstDigit; at--) {
      const tens = rest / 10 >>> 0;
      key[at] = 48 + rest - 10 * tens;
      rest = tens;
    }
    return key;
  }

  value(record: number, version: number, scratch: Scratch): Uint8Array {
    const value = scratch.values[record % scratch.values.length];
    const at = value.length >= VERSIONED_BYTES_MIN ? 4 : 0;
    if (at > 0) writeU32(value, 0, version);
    const start = noiseStart(record, at > 0 ? version : 0);
    copyBytes(value, at, this.#noise, start, start + value.length - at);
    return value;
  }

  isValueOf(record: number, value: Uint8Array): boolean {
    const { length } = value;
    if (length !== this.#valueSizes[record % this.#valueSizes.length]) return false;
    const noise = this.#noise;
    let at = length >= VERSIONED_BYTES_MIN ? 4 : 0;
    let start = noiseStart(record, at > 0 ? readU32(value, 0) : 0);
    if (length > LOOP_COMPARE_BYTES_MAX) {
      return noise.compare(value, at, length, start, start + length - at) === 0;
    }
    while (at < length) if (value[at++] !== noise[start++]) return false;
    return true;
  }
}

function noiseStart(record: number, version: number): number {
  return mix(mix(record) ^ version) % NOISE_STARTS;
}
