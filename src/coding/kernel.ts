/**
 * Loads the WebAssembly SIMD kernel (source: src/coding/kernel.as). It works only on its own
 * memory, which never grows: the multiplication tables, then scratch space for callers.
 */
import { Buffer } from "node:buffer";
import { PRODUCTS } from "./field.ts";
import { RELAXED_SIMD_BASE64, SIMD_BASE64 } from "./kernel_binary.ts";

const TABLE_BYTES = 32;

/** Where the tables end. The rest of the kernel's memory is free. */
export const SCRATCH_AT = 256 * TABLE_BYTES;

export type KernelVariant = "simd" | "relaxed-simd";

/** Arguments are addresses in `memory`. Lengths are rounded up to a multiple of 64. */
interface KernelExports {
  add(targetAt: number, sourceAt: number, length: number): void;
  multiplyAdd(targetAt: number, sourceAt: number, length: number, coefficient: number): void;
  addThree(targetAt: number, xAt: number, yAt: number, zAt: number, length: number): void;
  sumThree(
    targetAt: number,
    xAt: number,
    yAt: number,
    zAt: number,
    length: number,
    a: number,
    b: number,
    c: number,
  ): void;
}

export interface Kernel extends KernelExports {
  readonly variant: KernelVariant;
  readonly memory: Uint8Array;
}

/** Loads the given variant, or by default the fastest that this runtime has. */
export function loadKernel(variant: KernelVariant = fastestVariant()): Kernel {
  const pages = new WebAssembly.Memory({ initial: 2, maximum: 2 });
  const module = new WebAssembly.Module(binaryOf(variant));
  const instance = new WebAssembly.Instance(module, { env: { memory: pages } });
  const { add, multiplyAdd, addThree, sumThree } = instance.exports as unknown as KernelExports;
  const memory = new Uint8Array(pages.buffer);
  for (let coefficient = 0; coefficient < 256; coefficient++) {
    for (let nibble = 0; nibble < 16; nibble++) {
      memory[coefficient * TABLE_BYTES + nibble] = PRODUCTS[coefficient << 8 | nibble];
      memory[coefficient * TABLE_BYTES + 16 + nibble] = PRODUCTS[coefficient << 8 | nibble << 4];
    }
  }
  return { variant, memory, add, multiplyAdd, addThree, sumThree };
}

function fastestVariant(): KernelVariant {
  return WebAssembly.validate(binaryOf("relaxed-simd")) ? "relaxed-simd" : "simd";
}

function binaryOf(variant: KernelVariant): Uint8Array<ArrayBuffer> {
  const base64 = variant === "simd" ? SIMD_BASE64 : RELAXED_SIMD_BASE64;
  return new Uint8Array(Buffer.from(base64, "base64"));
}
