/**
 * Field arithmetic on ordinary byte arrays. Arenas live outside WebAssembly memory, which can
 * neither shrink nor pass 4 GiB, so long ranges are copied through the kernel a block at a time.
 * Short ones would not repay those copies and use a table instead.
 */
import { PRODUCTS } from "./field.ts";
import { loadKernel, SCRATCH_AT } from "./kernel.ts";

/** The measured length at which the kernel, copies included, overtakes the table. */
const KERNEL_BYTES_MIN = 64;

/** Both blocks stay in the first-level cache. */
const BLOCK_BYTES = 8192;
const SUM_AT = SCRATCH_AT;
const TERM_AT = SUM_AT + BLOCK_BYTES;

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
  requireCoefficient(coefficient);
  if (coefficient === 0) return;
  if (length >= KERNEL_BYTES_MIN) {
    for (let done = 0; done < length; done += BLOCK_BYTES) {
      const blockBytes = Math.min(BLOCK_BYTES, length - done);
      copyIn(SUM_AT, target, targetAt + done, blockBytes);
      copyIn(TERM_AT, source, sourceAt + done, blockBytes);
      addTerm(blockBytes, coefficient);
      copySumOut(target, targetAt + done, blockBytes);
    }
  } else if (coefficient === 1) {
    for (let i = 0; i < length; i++) target[targetAt + i] ^= source[sourceAt + i];
  } else {
    const row = coefficient << 8;
    for (let i = 0; i < length; i++) target[targetAt + i] ^= PRODUCTS[row | source[sourceAt + i]];
  }
}

/**
 * Sets `target` to the sum of `coefficients[i] * sources[i]`. A source shorter than the target
 * counts as padded with zeros. The target may itself be one of the sources.
 */
export function combine(
  target: Uint8Array,
  sources: readonly Uint8Array[],
  coefficients: ArrayLike<number>,
): void {
  if (coefficients.length !== sources.length) {
    throw new RangeError(`${sources.length} sources have ${coefficients.length} coefficients`);
  }
  for (let i = 0; i < sources.length; i++) requireCoefficient(coefficients[i]);
  if (sources.length === 0) return void target.fill(0);
  for (let at = 0; at < target.length; at += BLOCK_BYTES) {
    const blockBytes = Math.min(BLOCK_BYTES, target.length - at);
    // The first term becomes the sum, which saves clearing the sum and one pass over it.
    copyInPadded(SUM_AT, sources[0], at, blockBytes);
    if (coefficients[0] !== 1) kernel.multiply(SUM_AT, blockBytes, coefficients[0]);
    for (let i = 1; i < sources.length; i++) {
      copyInPadded(TERM_AT, sources[i], at, blockBytes);
      addTerm(blockBytes, coefficients[i]);
    }
    copySumOut(target, at, blockBytes);
  }
}

function addTerm(length: number, coefficient: number): void {
  if (coefficient === 1) kernel.add(SUM_AT, TERM_AT, length);
  else kernel.multiplyAdd(SUM_AT, TERM_AT, length, coefficient);
}

function copyInPadded(memoryAt: number, bytes: Uint8Array, at: number, length: number): void {
  const presentBytes = Math.max(0, Math.min(length, bytes.length - at));
  if (presentBytes > 0) copyIn(memoryAt, bytes, at, presentBytes);
  if (presentBytes < length) memory.fill(0, memoryAt + presentBytes, memoryAt + length);
}

function copyIn(memoryAt: number, bytes: Uint8Array, at: number, length: number): void {
  // Not `subarray`, which on a Buffer goes through its slower subclass constructor.
  const whole = length === bytes.length;
  memory.set(whole ? bytes : new Uint8Array(bytes.buffer, bytes.byteOffset + at, length), memoryAt);
}

function copySumOut(target: Uint8Array, at: number, length: number): void {
  // Lengths repeat, and making a view costs as much as coding several hundred bytes.
  if (sumView.length !== length) sumView = memory.subarray(SUM_AT, SUM_AT + length);
  target.set(sumView, at);
}

function holds(bytes: Uint8Array, at: number, length: number): boolean {
  return at >= 0 && length >= 0 && at + length <= bytes.length;
}

function requireCoefficient(coefficient: number): void {
  if ((coefficient & 255) !== coefficient) {
    throw new RangeError(`a coefficient must be an integer from 0 to 255, not ${coefficient}`);
  }
}
