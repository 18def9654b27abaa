/**
 * The copies that `cache: true` keeps, by the hash that invalidations name.
 *
 * A read takes its place in the table before it is sent, and its answer is kept only if that place
 * is still there. An invalidation or an own write removes the place, and no read takes one while an
 * own write is pending: a server does not invalidate the writer's copy.
 *
 * At either bound, a clock hand evicts the places that have not been read since it last came by.
 */
import { cloneBytes } from "../../protocol/bytes.ts";
import { cacheHash } from "../../protocol/cache.ts";
import { Flag, Status } from "../../protocol/operation.ts";
import { CacheEntry, type Claim } from "./cache_entry.ts";
import type { ClientRequest } from "./request.ts";

/** No one value may push out more than this share of the table. */
const VALUE_SHARE_MAX = 1 / 8;

export interface CacheSettings {
  cacheKeysMax?: number;
  cacheBytesMax?: number;
}

export class Cache {
  readonly #keysMax: number;
  readonly #bytesMax: number;
  readonly #copies = new Map<number, CacheEntry>();
  /** How many own writes are pending for each hash. */
  readonly #writes = new Map<number, number>();
  #hand: Iterator<CacheEntry> | null = null;
  #byteCount = 0;

  constructor({ cacheKeysMax = 100_000, cacheBytesMax = 64 * 2 ** 20 }: CacheSettings) {
    this.#keysMax = cacheKeysMax;
    this.#bytesMax = cacheBytesMax;
  }

  /** Answers the read from a copy if it can. If not, the read must be sent, and then `finished`. */
  read(request: ClientRequest, nowMs: number): boolean {
    const hash = cacheHash(request.key, request.keyStart, request.keyEnd);
    let copy = this.#copies.get(hash);
    if (copy?.isOf(request)) {
      copy.wasRead = true;
      const { lease, value } = copy;
      if (lease?.generation === copy.generation && nowMs < copy.untilMs && lease.holds(nowMs)) {
        lease.renew(nowMs);
        const { result } = request;
        result.status = value === null ? Status.NotFound : Status.Ok;
        if (value !== null) result.setValue(value, 0, value.length, true);
        result.expiresAtMs = copy.expiresAtMs;
        return true;
      }
    } else if (this.#writes.has(hash)) {
      request.flags &= ~Flag.Cache;
      return false;
    } else {
      this.drop(hash);
      copy = new CacheEntry(hash, cloneBytes(request.key, request.keyStart, request.keyEnd));
      this.#copies.set(hash, copy);
      this.#grow(copy.byteCount);
    }
    request.claim = { copy, askedAtMs: nowMs, lease: null, generation: 0 };
    return false;
  }

  /** The write must later be `finished`. */
  writing(request: ClientRequest): void {
    request.writtenHash = cacheHash(request.key, request.keyStart, request.keyEnd);
    this.#countWrites(request, 1);
  }

  /** The request will not be sent again. */
  finished(request: ClientRequest): void {
    const { claim, writtenHash } = request;
    if (claim !== null) this.#keep(request, claim);
    if (writtenHash >= 0) this.#countWrites(request, -1);
  }

  drop(hash: number): void {
    const copy = this.#copies.get(hash);
    if (copy === undefined) return;
    this.#copies.delete(hash);
    this.#byteCount -= copy.byteCount;
  }

  #countWrites({ writtenHash, otherKeys }: ClientRequest, change: number): void {
    this.#countWrite(writtenHash, change);
    if (otherKeys === null) return;
    for (const key of otherKeys) this.#countWrite(cacheHash(key, 0, key.length), change);
  }

  #countWrite(hash: number, change: number): void {
    const count = (this.#writes.get(hash) ?? 0) + change;
    if (change > 0) this.drop(hash);
    if (count === 0) this.#writes.delete(hash);
    else this.#writes.set(hash, count);
  }

  #keep(request: ClientRequest, { copy, askedAtMs, lease, generation }: Claim): void {
    const { status, value, valueStart, valueEnd, expiresAtMs, cacheMs: keepMs } = request.result;
    if (keepMs <= 0 || status > Status.NotFound || lease?.generation !== generation) return;
    if (this.#copies.get(copy.hash) !== copy) return;
    if (valueEnd - valueStart > this.#bytesMax * VALUE_SHARE_MAX) return;
    const before = copy.byteCount;
    copy.value = status === Status.Ok ? cloneBytes(value, valueStart, valueEnd) : null;
    copy.expiresAtMs = expiresAtMs;
    copy.lease = lease;
    copy.generation = generation;
    copy.untilMs = askedAtMs + keepMs;
    this.#grow(copy.byteCount - before);
  }

  #grow(byteCount: number): void {
    this.#byteCount += byteCount;
    while (this.#copies.size > this.#keysMax || this.#byteCount > this.#bytesMax) {
      const { done, value: copy } = (this.#hand ??= this.#copies.values()).next();
      if (done) this.#hand = null;
      else if (copy.wasRead) copy.wasRead = false;
      else this.drop(copy.hash);
    }
  }
}
