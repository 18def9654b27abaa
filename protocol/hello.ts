/**
 * The range of link versions that opens every hello: the lowest in the body's first two bytes, and
 * the highest as the frame's id. No version may move them, since they are read before one is chosen.
 */
import type { Reader, Writer } from "./bytes.ts";
import { completeRange } from "./first_release.ts";
import { beginFrame } from "./link.ts";
import type { LinkVersions } from "./release.ts";

/** Pass what it returns to `Writer.endLength` after the rest of the body. */
export function beginHello(out: Writer, opcode: number, versions: LinkVersions): number {
  const frame = beginFrame(out, opcode, versions.highest);
  out.u16(versions.lowest);
  return frame;
}

export function readVersions(id: number, body: Reader): LinkVersions {
  return completeRange(body.u16(), id);
}
