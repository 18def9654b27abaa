/** The operations that go through one slice of a range of slots. */
import { Reader } from "../../../../protocol/bytes.ts";
import { Flag } from "../../../../protocol/operation.ts";
import type { Operation } from "../../../commands/mod.ts";
import type { RangeWalk } from "../../../placement/cursors.ts";
import { newOperation } from "./job.ts";

export const SLICE_KEYS = 1024;
export const SLICES_PER_ROUND = 4;
/** Slices with few keys may be asked for so many at a time. */
export const SCAN_WIDTH_MAX = 32;

export function sliceOf(
  kind: number,
  keyspace: number,
  place: Pick<RangeWalk, "fill">,
  pattern: Uint8Array | null = null,
  limit = SLICE_KEYS,
): Operation {
  const op = newOperation(kind, keyspace);
  const { request } = op;
  place.fill(request);
  request.count = limit;
  if (pattern !== null) {
    request.flags = Flag.Matching;
    request.argument = pattern;
  }
  return op;
}

export function keysIn({ result }: Operation): Reader {
  return new Reader(result.value, result.valueStart, result.valueEnd);
}
