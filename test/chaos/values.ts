/**
 * Values that a short label, `serial:length`, describes in full. The history keeps labels alone, and
 * a value with a single wrong byte reads as a label that nobody wrote.
 */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import type { Random } from "../sim/random.ts";

const LABEL_BYTES_MAX = 24;

/** Mostly small. A few span chunks, and fewer are long enough to be written in slices. */
export function drawLength(random: Random): number {
  if (random.chance(0.002)) return random.integer(260_000, 400_000);
  return Math.floor(random.scaled(1, random.chance(0.1) ? 20_000 : 500));
}

export function valueOf(label: string): Buffer {
  // An odd period, so that bytes taken from the wrong chunk differ.
  const pattern = createHash("sha512").update(label).digest().subarray(0, 61);
  const filling = Buffer.alloc(Number(label.split(":")[1]), pattern);
  return Buffer.concat([Buffer.from(`${label};`), filling]);
}

export function labelOf(value: Uint8Array | null): string | null {
  if (value === null) return null;
  const start = Buffer.from(value.subarray(0, LABEL_BYTES_MAX)).toString("latin1");
  const label = /^\d+:\d{1,6}(?=;)/.exec(start)?.[0];
  return label !== undefined && valueOf(label).equals(value) ? label : `corrupt ${start}`;
}
