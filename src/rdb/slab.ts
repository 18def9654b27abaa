/** Memory for what the reader makes. Small strings share a buffer, since making one costs more than filling it. */
import { copyBytes, NO_BYTES, ViewedBytes, type Writer } from "../../protocol/bytes.ts";
import { Span } from "./span.ts";

const SLAB_BYTES = 64 * 1024;
/** So many bytes after a new range may be overwritten, until the next is made. */
export const SLACK_BYTES = 8;

let slab = NO_BYTES;
let used = 0;

/** Points `span` at new bytes, and returns the buffer that has them. */
export function allocate(span: Span, length: number): ViewedBytes {
  if (length > SLAB_BYTES / 4) {
    const bytes = new ViewedBytes(length + SLACK_BYTES);
    span.setRange(bytes, 0, length);
    return bytes;
  }
  if (used + length + SLACK_BYTES > slab.length) {
    slab = new ViewedBytes(SLAB_BYTES);
    used = 0;
  }
  span.setRange(slab, used, used += length);
  return slab;
}

/** As `Writer.take`. */
export function takeShared(writer: Writer): Uint8Array {
  const { length } = writer;
  if (length > SLAB_BYTES / 4) return writer.take();
  const span = new Span();
  copyBytes(allocate(span, length), span.start, writer.bytes, 0, length);
  writer.length = 0;
  return span.keep();
}
