/** One key's place in the client's cache. */
import { NO_BYTES } from "../../protocol/bytes.ts";
import type { Request } from "../../protocol/operation.ts";
import type { Lease } from "./lease.ts";

export class CacheEntry {
  readonly hash: number;
  readonly key: Uint8Array;
  /** Null if the key is absent. */
  value: Uint8Array | null = NO_BYTES;
  expiresAtMs = 0;
  /** Null until an answer has been kept. */
  lease: Lease | null = null;
  generation = 0;
  untilMs = 0;
  wasRead = false;

  constructor(hash: number, key: Uint8Array) {
    this.hash = hash;
    this.key = key;
  }

  get byteCount(): number {
    return this.key.length + (this.value?.length ?? 0);
  }

  isOf({ key, keyStart, keyEnd }: Request): boolean {
    if (this.key.length !== keyEnd - keyStart) return false;
    for (let at = keyStart; at < keyEnd; at++) {
      if (key[at] !== this.key[at - keyStart]) return false;
    }
    return true;
  }
}

/** A read's hold on its place. Whoever sends the read fills in the lease that it travels under. */
export interface Claim {
  readonly copy: CacheEntry;
  readonly askedAtMs: number;
  lease: Lease | null;
  generation: number;
}
