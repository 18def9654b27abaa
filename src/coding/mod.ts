/** Reed-Solomon coding over GF(2^8). Everything is synchronous and ready on import. */
export { combine, multiplyAdd } from "./bulk.ts";
export { codeFor, DATA_MAX, PARITY_MAX } from "./code.ts";
