/** What an operation keeps between its attempts on a primary. Most have none. */
import type { Writer } from "../../../protocol/bytes.ts";
import type { Request } from "../../../protocol/operation.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { ChunkRun } from "../../storage/mod.ts";

/** What a write's collections will take. */
export interface CollectionGrowth {
  nodeBytes: number;
  packedBytes: number;
  scripts: RehearsedScripts;
}

export interface RehearsedScript {
  /** Those that took effect. */
  readonly writes: Request[];
  /** The limit that it met, as an error. It then need not run at all. */
  stop: string | null;
}

/** By each script's words. */
export type RehearsedScripts = Map<Words, RehearsedScript>;

/** What the scripts of one operation have done so far. */
export interface ScriptTally {
  grownBytes: number;
  /** The `Work` at which they next look at the processor time, and the time that they must end by, or 0. */
  nextCheck: number;
  deadlineCpuMs: number;
  /** For a transaction's later steps. A script that was stopped leaves other data than its rehearsal did. */
  lacksChunks(step: Request): boolean;
}

export class Progress {
  /** Chunks that were missing, and that the next attempt will need. */
  needed: ChunkRun[] = [];
  /** Every attempt draws the same numbers, or each would need other chunks. */
  readonly randomState: number;
  /** As a rehearsal has found it. */
  growth: CollectionGrowth | null = null;
  /** The start of a long reply, and how many elements that holds. */
  reply: Writer | null = null;
  repliedCount = 0;
  /** How many of its scripts other nodes are still being asked for, once they have been. */
  scriptSearches: number | null = null;

  constructor(randomState: number) {
    this.randomState = randomState;
  }

  /** An attempt has come to missing chunks. Unless the next goes on from there, it needs the earlier ones too. */
  lack(runs: ChunkRun[]): void {
    this.needed = this.reply === null ? this.needed.concat(runs) : runs;
  }
}

/** Thrown by a read that has done one slice, and will go on in a later turn. */
export const PAUSE: Error = new Error("a read has paused");
