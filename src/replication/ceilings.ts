/**
 * The newest stamp of each origin, in bounded space. It may cover a stamp that it was never given, but never
 * forgets one. Origins are kept apart so that one whose clock is ahead casts no doubt on the others.
 */
import type { Reader, Writer } from "../../protocol/bytes.ts";

const ORIGINS_MAX = 64;

export class StampCeilings {
  readonly #origins: number[] = [];
  readonly #stamps: number[] = [];
  /** Stands for the origins that no longer fit. */
  #rest: number;
  highest: number;

  /** It covers this stamp of every origin. */
  constructor(stamp = 0) {
    this.highest = this.#rest = stamp;
  }

  static read(input: Reader): StampCeilings {
    const ceilings = new StampCeilings(input.f64());
    for (let left = input.u8(); left > 0; left--) ceilings.raise(input.f64(), input.f64());
    return ceilings;
  }

  covers(origin: number, stamp: number): boolean {
    return stamp <= this.highest && stamp <= this.#of(origin);
  }

  raise(origin: number, stamp: number): void {
    const origins = this.#origins;
    const stamps = this.#stamps;
    if (stamp > this.highest) this.highest = stamp;
    let at = origins.indexOf(origin);
    if (at >= 0) return void (stamps[at] = Math.max(stamps[at], stamp));
    if (stamp <= this.#rest) return;
    at = origins.length < ORIGINS_MAX ? origins.length : this.#forgetOldest();
    origins[at] = origin;
    stamps[at] = Math.max(stamp, this.#rest);
  }

  /** It then covers all that the other does. */
  merge(other: StampCeilings): this {
    const stamps = this.#stamps;
    this.#origins.forEach((origin, at) => stamps[at] = Math.max(stamps[at], other.#of(origin)));
    other.#origins.forEach((origin, at) => this.raise(origin, other.#stamps[at]));
    this.#rest = Math.max(this.#rest, other.#rest);
    this.highest = Math.max(this.highest, other.highest);
    return this;
  }

  save(out: Writer): void {
    out.f64(this.#rest);
    out.u8(this.#origins.length);
    this.#origins.forEach((origin, at) => {
      out.f64(origin);
      out.f64(this.#stamps[at]);
    });
  }

  #of(origin: number): number {
    const at = this.#origins.indexOf(origin);
    return at < 0 ? this.#rest : this.#stamps[at];
  }

  /** Returns its place. */
  #forgetOldest(): number {
    const stamps = this.#stamps;
    let oldest = 0;
    for (let at = 1; at < stamps.length; at++) if (stamps[at] < stamps[oldest]) oldest = at;
    this.#rest = Math.max(this.#rest, stamps[oldest]);
    return oldest;
  }
}
