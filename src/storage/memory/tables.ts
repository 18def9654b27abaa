/** Growing arrays of numbers, such as one for each chunk of an arena, charged to an account. */
import type { MemoryAccount } from "./account.ts";

type Numbers = Int32Array | Float64Array;

export const NO_INTEGERS: Int32Array = new Int32Array(0);
export const NO_FLOATS: Float64Array = new Float64Array(0);

/** The table at a new length. Numbers gained are zero. */
export function resizeTable<T extends Numbers>(
  table: T,
  length: number,
  account: MemoryAccount,
): T {
  if (length === table.length) return table;
  const resized = table instanceof Int32Array ? new Int32Array(length) : new Float64Array(length);
  resized.set(length < table.length ? table.subarray(0, length) : table);
  account.charge(resized.byteLength - table.byteLength);
  return resized as T;
}

/** Makes the table at least `length` long, with some to spare so that few calls do anything. */
export function extendTable<T extends Numbers>(
  table: T,
  length: number,
  account: MemoryAccount,
): T {
  return length <= table.length ? table : resizeTable(table, length + (length >> 3) + 4, account);
}
