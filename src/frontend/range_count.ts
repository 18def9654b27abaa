import { RangeWalk, SliceEnd } from "../placement/cursors.ts";

/** A walk that counts. A piece that restarts counts once. */
export class RangeCount extends RangeWalk {
  /** Of the pieces that are finished. */
  keyCount = 0;
  #pieceCount = 0;

  take({ cursor, keyCount }: { cursor: number; keyCount: number }): void {
    const end = this.advance(cursor);
    this.#pieceCount += keyCount;
    if (end === SliceEnd.Finished) this.keyCount += this.#pieceCount;
    if (end !== SliceEnd.Inside) this.#pieceCount = 0;
  }
}
