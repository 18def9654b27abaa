/** What a master's stream asks of Weft, in the order in which it must happen. */
import type { ClientRequest } from "../../client/request.ts";

export type StreamChange = ClientRequest | Directive;

/** All that is not simply a write. */
export type Directive =
  /** The changes that follow are for this database. */
  | { type: "select"; database: number }
  /** Null stands for every database. */
  | { type: "flush"; database: number | null }
  /** Weft cannot repeat the command, so the keys that it wrote are copied from Redis instead. */
  | { type: "copy"; database: number; keys: Uint8Array[]; cause: string }
  /** The same for a command that Weft lacks, whose keys only Redis knows. */
  | { type: "unknown"; words: Uint8Array[]; name: string }
  /** It may touch keys that it does not name, so it runs alone. */
  | { type: "script"; request: ClientRequest }
  | { type: "publish"; request: ClientRequest }
  | { type: "loss"; detail: string; name: Uint8Array }
  /** Only a new snapshot can tell what the command has done. */
  | { type: "start-again"; cause: string }
  /** The master waits to hear how far the copy has got. */
  | { type: "acknowledge" };

/** The keys that a request names. */
export function keysOfRequest({ key, keyStart, keyEnd, otherKeys }: ClientRequest): Uint8Array[] {
  return [key.subarray(keyStart, keyEnd), ...otherKeys ?? []];
}
