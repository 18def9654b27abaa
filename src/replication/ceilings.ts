/**
 * The newest stamp of each origin, in bounded space. It may cover a stamp that it was never given, but never
 * forgets one. Origins are kept apart so that one whose clock is ahead casts no doubt on the others.
 */
import type { Reader, Writer } from "../../protocol/bytes.ts";

const ORIGINS_MAX = 64;

export class StampCeilings {
  readonly #byOrigin = new Map<number, number>();
  /** Stands for the origins that no longer fit. */
  #rest = 0;
  highest = 0;

  covers(origin: number, stamp: number): boolean {
    return stamp <= this.highest && stamp <= (this.#byOrigin.get(origin) ?? this.#rest);
  }

  raise(origin: number, stamp: number): void {
    const byOrigin = this.#byOrigin;
    byOrigin.set(origin, Math.max(stamp, byOrigin.get(origin) ?? this.#rest));
    this.highest = Math.max(this.highest, stamp);
    if (byOrigin.size <= ORIGINS_MAX) return;
    const [oldest, ceiling] = [...byOrigin].reduce((a, b) => b[1] < a[1] ? b : a);
    byOrigin.delete(oldest);
    this.#rest = Math.max(this.#rest, ceiling);
  }

  /** It then covers all that the other does. */
  merge(other: StampCeilings): void {
    for (const origin of [...this.#byOrigin.keys()]) {
      if (!other.#byOrigin.has(origin)) this.raise(origin, other.#rest);
    }
    for (const [origin, stamp] of other.#byOrigin) this.raise(origin, stamp);
    this.#rest = Math.max(this.#rest, other.#rest);
    this.highest = Math.max(this.highest, other.highest);
  }

  save(out: Writer): void {
    out.f64(this.#rest);
    out.u8(this.#byOrigin.size);
    for (const [origin, stamp] of this.#byOrigin) {
      out.f64(origin);
      out.f64(stamp);
    }
  }

  restore(input: Reader): void {
    this.#byOrigin.clear();
    this.highest = this.#rest = input.f64();
    for (let left = input.u8(); left > 0; left--) this.raise(input.f64(), input.f64());
  }
}
