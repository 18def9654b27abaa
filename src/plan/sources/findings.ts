/** What a survey of a Redis or a dump is for, and what it finds besides the keys. */
import { Buffer } from "node:buffer";
import { matchesGlob } from "../../commands/mod.ts";
import type { LackingCommand } from "./lacking_commands.ts";

export class SourceScope {
  readonly #pattern: Buffer | null;

  /** `onKeys` is told of each so many keys that have been seen. */
  constructor(
    match: string | undefined,
    readonly note: (message: string) => void,
    readonly onKeys: (count: number) => void,
  ) {
    this.#pattern = match === undefined ? null : Buffer.from(match);
  }

  get hasPattern(): boolean {
    return this.#pattern !== null;
  }

  matches(key: Uint8Array): boolean {
    return this.#pattern === null || matchesGlob(this.#pattern, key, 0, key.length);
  }
}

export interface Findings {
  /** Such as `Redis 7.0.15`. */
  product: string;
  /** The servers whose keys were counted. 0 for a dump. */
  primaries: number;
  /** What one copy of these keys takes there, or null if it does not say. */
  usedBytes: number | null;
  /** Null unless the plan is for all that the servers hold. */
  residentBytes: number | null;
  /** Its `maxmemory-policy`, if that evicts. */
  evictionPolicy: string | null;
  /** Null if it does not say which commands are in use. */
  lackingCommands: LackingCommand[] | null;
  /** Those of a dump that have expired since, and are left out. */
  expiredKeys: number;
  accuracy: Accuracy;
}

export interface Accuracy {
  /** In the databases that were looked at, whether they match a pattern or not. */
  totalKeys: number;
  /** Those whose type and rough size are known. */
  seenKeys: number;
  /** Those of them that were measured, and stand for the others. */
  measuredKeys: number;
  /** Sampling leaves the bytes within this share of the truth, 19 times in 20. */
  margin: number;
  /**
   * Memory that the keys seen do not account for, and which may be in large keys that were not seen.
   * The plan leaves it out. Null if there is no telling.
   */
  unexplainedBytes: number | null;
}
