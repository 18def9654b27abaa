/** What an operation keeps between its attempts on a primary. Most have none. */
import type { Writer } from "../../../protocol/bytes.ts";
import type { ChunkRun } from "../../storage/mod.ts";

/** What a write's collections will take. */
export interface CollectionGrowth {
  nodeBytes: number;
  packedBytes: number;
}

export class Progress {
  /** The last attempt came to these missing chunks. */
  awaited: ChunkRun[] = [];
  /** Every attempt draws the same numbers, or each would need other chunks. */
  readonly randomState: number;
  /** As a rehearsal has found it. */
  growth: CollectionGrowth | null = null;
  /** The start of a long reply, how many elements that holds, and when it last grew. */
  reply: Writer | null = null;
  repliedCount = 0;
  repliedAtMs = 0;

  constructor(randomState: number) {
    this.randomState = randomState;
  }
}

/** Thrown by a read that has done one slice, and will go on in a later turn. */
export const PAUSE: Error = new Error("a read has paused");
