/** What a Redis or a dump holds, as far as a plan goes. It takes the same memory for any number of keys. */
import { KEY_BYTES_MAX } from "../../protocol/operation.ts";
import { COLLECTION_BYTES_MAX } from "../commands/mod.ts";
import { BadInput, quoteKey } from "../transfer/mod.ts";
import { type ClusterPlan, compareTiers, type TierChoice } from "./advice.ts";
import { bytesOfLoad, loadOf } from "./footprint.ts";
import { type KeyShape, type KeyType, storedItemOfShape } from "./key_shape.ts";
import { SlotLoads } from "./slot_loads.ts";

/** Each takes nearly a megabyte here, and is a keyspace in Weft. */
const DATABASES_MAX = 1024;

export interface TypeTotal {
  type: KeyType;
  keys: number;
  payloadBytes: number;
}

export interface DatabaseTotal {
  number: number;
  keys: number;
}

/** Something that does not move to Weft as it is. */
export interface Obstacle {
  kind: "module" | "long-key" | "large-collection" | "large-value" | "field-expiry" | "functions";
  /** Of a module's type. */
  name?: string;
  /** Of keys, or of libraries of functions. */
  count: number;
  /** A key, in quotes. */
  example?: string;
}

export interface LargestKey {
  /** In quotes. */
  key: string;
  type: KeyType;
  /** On its primary. */
  bytes: number;
}

export class Inventory {
  largest: LargestKey | null = null;
  /** On the primaries, without rounding. */
  primaryBytes = 0;
  readonly #types = new Map<KeyType, TypeTotal>();
  readonly #databases = new Map<number, { keys: number; loads: SlotLoads }>();
  readonly #obstacles = new Map<string, Obstacle>();
  readonly #valueBytesMax: number;

  constructor(valueBytesMax: number) {
    this.#valueBytesMax = valueBytesMax;
  }

  get types(): TypeTotal[] {
    return [...this.#types.values()].sort((a, b) => b.payloadBytes - a.payloadBytes).map((one) => (
      { ...one, keys: Math.round(one.keys), payloadBytes: Math.round(one.payloadBytes) }
    ));
  }

  get databases(): DatabaseTotal[] {
    return [...this.#databases].map(([number, { keys }]) => ({ number, keys: Math.round(keys) }))
      .sort((a, b) => a.number - b.number);
  }

  get obstacles(): Obstacle[] {
    return [...this.#obstacles.values()].map((one) => ({ ...one, count: Math.round(one.count) }));
  }

  /** Apart from their sizes, since a sample counts more keys than it measures. */
  countKeys(database: number, type: KeyType, count: number): void {
    this.#database(database).keys += count;
    this.#type(type).keys += count;
  }

  /**
   * Adds the sizes of so many keys like this one, in one slot or else in any. Gives what one takes on
   * its primary, which is nothing if Weft cannot hold it.
   */
  addSizes(database: number, shape: KeyShape, count: number, slot: number | null): number {
    const { key, type } = shape;
    if (key.length > KEY_BYTES_MAX) {
      this.addObstacle({ kind: "long-key", count }, key);
      return 0;
    }
    if (shape.parts.reduce((sum, { bytes }) => sum + bytes, 0) > COLLECTION_BYTES_MAX) {
      this.addObstacle({ kind: "large-collection", count }, key);
      return 0;
    }
    if (shape.longestBytes > this.#valueBytesMax) {
      this.addObstacle({ kind: "large-value", count }, key);
    }
    const item = storedItemOfShape(shape);
    this.#database(database).loads.add(item, count, slot);
    this.#type(type).payloadBytes += count * (key.length + shape.payloadBytes);
    const bytes = Math.round(bytesOfLoad(loadOf("replicate", item)));
    this.primaryBytes += count * bytes;
    if (bytes > (this.largest?.bytes ?? 0)) this.largest = { key: quoteKey(key), type, bytes };
    return bytes;
  }

  addObstacle(obstacle: Obstacle, example?: Uint8Array): void {
    const name = `${obstacle.kind} ${obstacle.name}`;
    const known = this.#obstacles.get(name);
    if (known !== undefined) known.count += obstacle.count;
    else this.#obstacles.set(name, { example: example && quoteKey(example), ...obstacle });
  }

  /** Each database is a keyspace. */
  compareTiers(cluster: ClusterPlan): TierChoice {
    const all = [...this.#databases.values()];
    return compareTiers(cluster, all.map(({ loads }) => loads.divide.bind(loads)));
  }

  #database(number: number): { keys: number; loads: SlotLoads } {
    let database = this.#databases.get(number);
    if (database === undefined) {
      if (this.#databases.size === DATABASES_MAX) {
        throw new BadInput(`it has keys in more than ${DATABASES_MAX} databases`);
      }
      this.#databases.set(number, database = { keys: 0, loads: new SlotLoads() });
    }
    return database;
  }

  #type(type: KeyType): TypeTotal {
    let total = this.#types.get(type);
    if (total === undefined) this.#types.set(type, total = { type, keys: 0, payloadBytes: 0 });
    return total;
  }
}
