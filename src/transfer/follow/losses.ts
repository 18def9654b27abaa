/** Counts what Redis has and Weft could not be given. A copy with any loss is not whole. */
import { quoteKey } from "../entry.ts";
import {
  describeOmission,
  LeftOut,
  type OmissionKind,
  skippedKeys,
} from "../rdb_import/left_out.ts";

/** The user has chosen another database, so these are no loss. */
export const UNFOLLOWED: OmissionKind = skippedKeys("of another database");

export class Losses extends LeftOut {
  count = 0;
  readonly #note: (message: string) => void;
  readonly #noted = new Set<string>();

  constructor(note: (message: string) => void) {
    super();
    this.#note = note;
  }

  /** The first of each kind is reported at once. */
  override add(kind: OmissionKind, name: Uint8Array, count = 1): void {
    if (kind === UNFOLLOWED) return;
    super.add(kind, name, count);
    this.count += count;
    if (this.#noted.has(kind.detail) || this.#noted.size === this.omissions.length) return;
    this.#noted.add(kind.detail);
    this.#note(`${kind.verb} a ${kind.noun} ${kind.detail}: ${quoteKey(name)}`);
  }

  /** For a command of the stream. `name` is its key, or what else names it. */
  addWrite(detail: string, name: Uint8Array): void {
    this.add({ verb: "skipped", noun: "write", detail }, name);
  }

  describe(): string[] {
    return this.omissions.map(describeOmission);
  }
}
