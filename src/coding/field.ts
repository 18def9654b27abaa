/** Scalar arithmetic in GF(2^8), modulo x^8 + x^4 + x^3 + x^2 + 1. Addition is XOR. */

const POLYNOMIAL = 0x11d;

/** `a * b` is at index `a << 8 | b`. */
export const PRODUCTS: Uint8Array = tabulateProducts();

function tabulateProducts(): Uint8Array {
  const products = new Uint8Array(256 * 256);
  for (let a = 1; a < 256; a++) {
    for (let b = 1; b < 256; b++) {
      const doubled = products[a << 8 | b >> 1] << 1;
      products[a << 8 | b] = (doubled > 255 ? doubled ^ POLYNOMIAL : doubled) ^ (b & 1 ? a : 0);
    }
  }
  return products;
}

export function multiply(a: number, b: number): number {
  return PRODUCTS[a << 8 | b];
}

/** `divisor` must not be zero. */
export function divide(dividend: number, divisor: number): number {
  return PRODUCTS.indexOf(dividend, divisor << 8) & 255;
}
