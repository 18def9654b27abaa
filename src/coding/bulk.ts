/**
 * Field arithmetic on ordinary byte arrays. Arenas live outside WebAssembly memory, which can
 * neither shrink nor pass 4 GiB, so long ranges are copied through the kernel a block at a time.
 * Short ones would not repay those copies and use a table instead.
 */
import { copyBytes, viewOf } from "../../protocol/bytes.ts";
import { DATA_MAX } from "./code.ts";
import { PRODUCTS } from "./field.ts";
import { loadKernel, SCRATCH_AT } from "./kernel.ts";

/** The measured lengths at which the kernel, copies included, overtakes the table and a plain XOR. */
const KERNEL_BYTES_MIN = 128;
const KERNEL_XOR_BYTES_MIN = 768;

/** The blocks of a narrow group stay in the first-level cache together. */
const BLOCK_BYTES = 4096;
/** Blocks that lay a whole page apart would compete for the same cache lines. */
const STRIDE = BLOCK_BYTES + 64;
const SUM_AT = SCRATCH_AT;
const TERM_AT = SUM_AT + STRIDE;

const kernel = loadKernel();
const memory = kernel.memory;
let sumView = memory.subarray(SUM_AT, SUM_AT);

/**
 * `target[targetAt + i] ^= coefficient * source[sourceAt + i]` for `i` below `length`.
 * The two ranges must not partly overlap.
 */
export function multiplyAdd(
  target: Uint8Array,
  targetAt: number,
  source: Uint8Array,
  sourceAt: number,
  length: number,
  coefficient: number,
): void {
  // Typed arrays ignore stray accesses, which here would silently spoil parity.
  if (!holds(target, targetAt, length) || !holds(source, sourceAt, length)) {
    throw new RangeError(
      `${length} bytes do not fit at ${targetAt} of ${target.length} (target) ` +
        `and at ${sourceAt} of ${source.length} (source)`,
    );
  }
  if ((coefficient & 255) !== coefficient) {
    throw new RangeError(`a coefficient must be an integer from 0 to 255, not ${coefficient}`);
  }
  if (coefficient === 0) return;
  if (length >= (coefficient === 1 ? KERNEL_XOR_BYTES_MIN : KERNEL_BYTES_MIN)) {
    for (let done = 0; done < length; done += BLOCK_BYTES) {
      const blockBytes = Math.min(BLOCK_BYTES, length - done);
      copyIn(SUM_AT, target, targetAt + done, blockBytes);
      copyIn(TERM_AT, source, sourceAt + done, blockBytes);
      addTerm(TERM_AT, blockBytes, coefficient);
      copySumOut(target, targetAt + done, blockBytes);
    }
    return;
  }
  const to = viewOf(target);
  const from = viewOf(source);
  const row = coefficient << 8;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    let word = from.getInt32(sourceAt + at, true);
    if (coefficient !== 1) {
      word = PRODUCTS[row | word & 0xff] | PRODUCTS[row | word >> 8 & 0xff] << 8 |
        PRODUCTS[row | word >> 16 & 0xff] << 16 | PRODUCTS[row | word >>> 24] << 24;
    }
    to.setInt32(targetAt + at, to.getInt32(targetAt + at, true) ^ word, true);
  }
  for (; at < length; at++) target[targetAt + at] ^= PRODUCTS[row | source[sourceAt + at]];
}

/**
 * Sets each target to the sum of `row[i] * sources[i]` for its row. The targets have one length, and
 * a shorter source counts as padded with zeros. A target may itself be one of the sources.
 */
export function combine(
  targets: readonly Uint8Array[],
  sources: readonly Uint8Array[],
  rows: readonly Uint8Array[],
): void {
  const count = sources.length;
  if (count > DATA_MAX) throw new RangeError(`${count} sources are more than ${DATA_MAX}`);
  if (rows.length !== targets.length) {
    throw new RangeError(`${targets.length} targets have ${rows.length} rows`);
  }
  const length = targets[0]?.length ?? 0;
  for (let j = 0; j < rows.length; j++) {
    if (targets[j].length !== length) throw new RangeError("the targets differ in length");
    if (rows[j].length === count) continue;
    throw new RangeError(`${count} sources have ${rows[j].length} coefficients`);
  }
  for (let at = 0; at < length; at += BLOCK_BYTES) {
    const blockBytes = Math.min(BLOCK_BYTES, length - at);
    for (let i = 0; i < count; i++) copyInPadded(TERM_AT + i * STRIDE, sources[i], at, blockBytes);
    for (let j = 0; j < rows.length; j++) {
      sumTerms(rows[j], blockBytes);
      copySumOut(targets[j], at, blockBytes);
    }
  }
}

/** The first three terms take one pass. Any that the row lacks count for nothing. */
function sumTerms(row: Uint8Array, length: number): void {
  const a = row[0] ?? 0, b = row[1] ?? 0, c = row[2] ?? 0;
  const secondAt = TERM_AT + STRIDE, thirdAt = secondAt + STRIDE;
  if (a === 1 && b === 1 && c === 1) kernel.addThree(SUM_AT, TERM_AT, secondAt, thirdAt, length);
  else kernel.sumThree(SUM_AT, TERM_AT, secondAt, thirdAt, length, a, b, c);
  for (let i = 3; i < row.length; i++) addTerm(TERM_AT + i * STRIDE, length, row[i]);
}

function addTerm(termAt: number, length: number, coefficient: number): void {
  if (coefficient === 1) kernel.add(SUM_AT, termAt, length);
  else kernel.multiplyAdd(SUM_AT, termAt, length, coefficient);
}

function copyInPadded(memoryAt: number, bytes: Uint8Array, at: number, length: number): void {
  const presentBytes = Math.max(0, Math.min(length, bytes.length - at));
  if (presentBytes > 0) copyIn(memoryAt, bytes, at, presentBytes);
  if (presentBytes < length) memory.fill(0, memoryAt + presentBytes, memoryAt + length);
}

function copyIn(memoryAt: number, bytes: Uint8Array, at: number, length: number): void {
  copyBytes(memory, memoryAt, bytes, at, at + length);
}

function copySumOut(target: Uint8Array, at: number, length: number): void {
  // Lengths repeat, and making a view costs as much as coding several hundred bytes.
  if (sumView.length !== length) sumView = memory.subarray(SUM_AT, SUM_AT + length);
  target.set(sumView, at);
}

function holds(bytes: Uint8Array, at: number, length: number): boolean {
  return at >= 0 && length >= 0 && at + length <= bytes.length;
}
