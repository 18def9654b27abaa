/** Takes stock of a dump. Every key is measured, so nothing is left to chance. */
import { Buffer } from "node:buffer";
import { slotOf } from "../../placement/slots.ts";
import { type RdbKey, type RdbPart, RdbReader, type RdbRecord } from "../../rdb/mod.ts";
import type { Inventory } from "../inventory.ts";
import { ElementTally, type KeyShape, stringShape } from "../key_shape.ts";
import type { Findings, SourceScope } from "./findings.ts";

const FACTS = ["redis-ver", "valkey-ver", "used-mem"];

/** Throws an `RdbError` for a dump that is damaged or cut short. */
export async function surveyDump(
  bytes: AsyncIterable<Uint8Array>,
  byteCount: number | undefined,
  scope: SourceScope,
  inventory: Inventory,
): Promise<Findings> {
  const reader = new RdbReader({ byteCount });
  const survey = new DumpSurvey(scope, inventory);
  for await (const piece of bytes) {
    for (const records of reader.read(piece)) for (const record of records) survey.take(record);
    if (reader.isDone) break;
  }
  reader.end();
  return survey.findings;
}

class DumpSurvey {
  readonly #scope: SourceScope;
  readonly #inventory: Inventory;
  readonly #facts = new Map<string, string>();
  readonly #nowMs = Date.now();
  #keyCount = 0;
  #unmatchedCount = 0;
  #expiredCount = 0;
  /** Of the collection whose parts are coming. Null if that is left out. */
  #tally: ElementTally | null = null;
  #hasFieldExpiry = false;

  constructor(scope: SourceScope, inventory: Inventory) {
    this.#scope = scope;
    this.#inventory = inventory;
  }

  get findings(): Findings {
    const [redis = "", valkey, usedBytes] = FACTS.map((name) => this.#facts.get(name));
    const keys = this.#keyCount;
    return {
      product: valkey ? `Valkey ${valkey}` : `Redis ${redis}`.trim(),
      primaries: 0,
      usedBytes: this.#unmatchedCount === 0 && Number(usedBytes) || null,
      residentBytes: null,
      evictionPolicy: null,
      lackingCommands: null,
      expiredKeys: this.#expiredCount,
      accuracy: {
        totalKeys: keys,
        seenKeys: keys,
        measuredKeys: keys,
        margin: 0,
        unexplainedBytes: 0,
      },
    };
  }

  take(record: RdbRecord): void {
    switch (record.kind) {
      case "aux":
        if (FACTS.includes(record.name)) this.#facts.set(record.name, textOf(record.value));
        return;
      case "extra":
        if (record.what === "function") {
          this.#inventory.addObstacle({ kind: "functions", count: 1 });
        }
        return;
      case "foreign":
        if (!this.#isWanted(record)) return;
        return this.#inventory.addObstacle(
          { kind: "module", name: record.type, count: 1 },
          record.key,
        );
      case "string":
        if (!this.#isWanted(record)) return;
        return this.#add(
          record,
          stringShape(record.key, record.value.length, record.expiresAtMs > 0),
        );
      case "part":
        return this.#takePart(record);
    }
  }

  #isWanted({ key, expiresAtMs }: RdbKey): boolean {
    this.#scope.onKeys(1);
    if (!this.#scope.matches(key)) this.#unmatchedCount++;
    else if (expiresAtMs > 0 && expiresAtMs <= this.#nowMs) this.#expiredCount++;
    else return true;
    return false;
  }

  #takePart(part: RdbPart): void {
    if (part.part === 1) {
      this.#tally = this.#isWanted(part) ? new ElementTally(part.type) : null;
      this.#hasFieldExpiry = false;
    }
    const tally = this.#tally;
    if (tally === null) return;
    addElements(tally, part);
    this.#hasFieldExpiry ||= part.fieldExpiries.some((atMs) => atMs > 0);
    if (!part.isLast) return;
    this.#add(part, tally.shapeOf(part.key, part.expiresAtMs > 0));
    if (this.#hasFieldExpiry) {
      this.#inventory.addObstacle({ kind: "field-expiry", count: 1 }, part.key);
    }
  }

  #add({ database, key }: RdbKey, shape: KeyShape): void {
    this.#keyCount++;
    this.#inventory.countKeys(database, shape.type, 1);
    this.#inventory.addSizes(database, shape, 1, slotOf(key, 0, key.length));
  }
}

function addElements(tally: ElementTally, { type, elements, scores, stream }: RdbPart): void {
  let at = 0;
  const next = (count: number) => {
    const words: Uint8Array[] = [];
    while (words.length < count) words.push(elements.view(at++));
    return words;
  };
  if (stream === null) {
    for (let index = 0; at < elements.count; index++) {
      tally.add(next(type === "hash" ? 2 : 1), scores[index]);
    }
    return;
  }
  for (const { pairCount } of stream.entries) tally.add(next(2 * pairCount));
  tally.names += stream.groups.length + stream.consumers.length;
  tally.pending += stream.pending.length;
}

function textOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.subarray(0, 40)).toString();
}
