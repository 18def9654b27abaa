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

@inline function xor3(a: v128, b: v128, c: v128): v128 {
  return v128.xor(v128.xor(a, b), c);
}

/** target = x ^ y ^ z */
export function addThree(target: usize, x: usize, y: usize, z: usize, length: usize): void {
  for (const end = target + length; target < end; target += STEP_BYTES) {
    v128.store(target, xor3(v128.load(x), v128.load(y), v128.load(z)));
    v128.store(target, xor3(v128.load(x, 16), v128.load(y, 16), v128.load(z, 16)), 16);
    v128.store(target, xor3(v128.load(x, 32), v128.load(y, 32), v128.load(z, 32)), 32);
    v128.store(target, xor3(v128.load(x, 48), v128.load(y, 48), v128.load(z, 48)), 48);
    x += STEP_BYTES;
    y += STEP_BYTES;
    z += STEP_BYTES;
  }
}

/** target = a * x ^ b * y ^ c * z. The tables of three coefficients still fit the registers. */
export function sumThree(
  target: usize,
  x: usize,
  y: usize,
  z: usize,
  length: usize,
  a: usize,
  b: usize,
  c: usize,
): void {
  const lowA = v128.load(a << 5), highA = v128.load(a << 5, 16);
  const lowB = v128.load(b << 5), highB = v128.load(b << 5, 16);
  const lowC = v128.load(c << 5), highC = v128.load(c << 5, 16);
  const mask = nibbleMask();
  for (const end = target + length; target < end; target += STEP_BYTES) {
    v128.store(target, xor3(
      product(lowA, highA, mask, v128.load(x)),
      product(lowB, highB, mask, v128.load(y)),
      product(lowC, highC, mask, v128.load(z)),
    ));
    v128.store(target, xor3(
      product(lowA, highA, mask, v128.load(x, 16)),
      product(lowB, highB, mask, v128.load(y, 16)),
      product(lowC, highC, mask, v128.load(z, 16)),
    ), 16);
    v128.store(target, xor3(
      product(lowA, highA, mask, v128.load(x, 32)),
      product(lowB, highB, mask, v128.load(y, 32)),
      product(lowC, highC, mask, v128.load(z, 32)),
    ), 32);
    v128.store(target, xor3(
      product(lowA, highA, mask, v128.load(x, 48)),
      product(lowB, highB, mask, v128.load(y, 48)),
      product(lowC, highC, mask, v128.load(z, 48)),
    ), 48);
    x += STEP_BYTES;
    y += STEP_BYTES;
    z += STEP_BYTES;
  }
}
