/**
 * What a fast write gets as its term, and a Barrier brings back. A client sends one barrier for each token
 * and virtual partition. After a reshape that may lie in several partitions, and these often have the same
 * term, so the token then names the partition too.
 */
import type { SlotRange } from "../../placement/layouts.ts";
import type { Keyspace } from "../../placement/map.ts";
import { SLOT_COUNT } from "../../placement/slots.ts";

/** A token has 32 bits. The highest keeps it apart from every bare term. */
const NAMES_PARTITION = 2 ** 31;
const TERMS = NAMES_PARTITION / SLOT_COUNT;

interface TermHolder {
  readonly keyspace: Keyspace;
  readonly term: number;
  readonly slots: SlotRange;
}

export function termToken({ keyspace, term, slots }: TermHolder): number {
  if (keyspace.lineage === undefined) return term;
  return NAMES_PARTITION + term % TERMS * SLOT_COUNT + slots.first;
}

/** A term may have begun before the first reshape did. */
export function isOwnToken(primary: TermHolder, token: number): boolean {
  return token === primary.term || token === termToken(primary);
}
