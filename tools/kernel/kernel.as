// The GF(2^8) kernel, in AssemblyScript. `deno task kernel` compiles it into
// src/coding/kernel_binary.ts, once with plain SIMD and once with relaxed SIMD.
//
// Multiplication is linear, so c * b = c * (b & 0x0f) ^ c * (b & 0xf0): two lookups in 16-entry
// tables, which one swizzle does for 16 bytes. The tables of coefficient c are the 32 bytes at
// address 32 * c. The caller lays out the rest of memory, and leaves room for every length to be
// rounded up to STEP_BYTES.

const STEP_BYTES: usize = 64;

@inline function lookUp(table: v128, nibbles: v128): v128 {
  // The two differ only for indexes above 15, and the relaxed one is a single x86 instruction.
  if (ASC_FEATURE_RELAXED_SIMD) return i8x16.relaxed_swizzle(table, nibbles);
  return i8x16.swizzle(table, nibbles);
}

@inline function product(low: v128, high: v128, mask: v128, bytes: v128): v128 {
  return v128.xor(
    lookUp(low, v128.and(bytes, mask)),
    lookUp(high, v128.and(i16x8.shr_u(bytes, 4), mask)),
  );
}

// Read from memory because V8 rebuilds a vector constant at each use. The low table of
// coefficient 1 is the identity, so its last entry is 0x0f.
@inline function nibbleMask(): v128 {
  return v128.load8_splat(32 + 15);
}

/** target ^= source */
export function add(target: usize, source: usize, length: usize): void {
  for (const end = target + length; target < end; target += STEP_BYTES, source += STEP_BYTES) {
    v128.store(target, v128.xor(v128.load(target), v128.load(source)));
    v128.store(target, v128.xor(v128.load(target, 16), v128.load(source, 16)), 16);
    v128.store(target, v128.xor(v128.load(target, 32), v128.load(source, 32)), 32);
    v128.store(target, v128.xor(v128.load(target, 48), v128.load(source, 48)), 48);
  }
}

/** target ^= coefficient * source */
export function multiplyAdd(target: usize, source: usize, length: usize, coefficient: usize): void {
  const low = v128.load(coefficient << 5);
  const high = v128.load(coefficient << 5, 16);
  const mask = nibbleMask();
  for (const end = target + length; target < end; target += STEP_BYTES, source += STEP_BYTES) {
    const a = product(low, high, mask, v128.load(source));
    v128.store(target, v128.xor(v128.load(target), a));
    const b = product(low, high, mask, v128.load(source, 16));
    v128.store(target, v128.xor(v128.load(target, 16), b), 16);
    const c = product(low, high, mask, v128.load(source, 32));
    v128.store(target, v128.xor(v128.load(target, 32), c), 32);
    const d = product(low, high, mask, v128.load(source, 48));
    v128.store(target, v128.xor(v128.load(target, 48), d), 48);
  }
}

/**
 * target = the sum of coefficient i * source i, for the `count` bytes at `coefficients` and sources
 * that lie `stride` apart. The sum stays in registers.
 */
export function sum(
  target: usize,
  sources: usize,
  stride: usize,
  length: usize,
  coefficients: usize,
  count: usize,
): void {
  const mask = nibbleMask();
  for (const end = target + length; target < end; target += STEP_BYTES, sources += STEP_BYTES) {
    let a = i32x4.splat(0), b = a, c = a, d = a;
    for (let i: usize = 0, source = sources; i < count; i++, source += stride) {
      const coefficient = <usize> load<u8>(coefficients + i);
      if (coefficient == 1) {
        a = v128.xor(a, v128.load(source));
        b = v128.xor(b, v128.load(source, 16));
        c = v128.xor(c, v128.load(source, 32));
        d = v128.xor(d, v128.load(source, 48));
        continue;
      }
      const low = v128.load(coefficient << 5);
      const high = v128.load(coefficient << 5, 16);
      a = v128.xor(a, product(low, high, mask, v128.load(source)));
      b = v128.xor(b, product(low, high, mask, v128.load(source, 16)));
      c = v128.xor(c, product(low, high, mask, v128.load(source, 32)));
      d = v128.xor(d, product(low, high, mask, v128.load(source, 48)));
    }
    v128.store(target, a);
    v128.store(target, b, 16);
    v128.store(target, c, 32);
    v128.store(target, d, 48);
  }
}
