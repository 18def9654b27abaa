/** Values are fetched by their sizes, so that memory depends on the largest and not on their number. */

export const BATCH_BYTES = 4 * 1024 * 1024;

/** Runs of at most `bytesMax`, except that a larger item has a run to itself. */
export function* batchesOf<T>(
  items: T[],
  bytesOf: (item: T) => number,
  bytesMax = BATCH_BYTES,
): Generator<T[]> {
  let batch: T[] = [];
  let batchBytes = 0;
  for (const item of items) {
    if (batch.length > 0 && batchBytes + bytesOf(item) > bytesMax) {
      yield batch;
      batch = [];
      batchBytes = 0;
    }
    batch.push(item);
    batchBytes += bytesOf(item);
  }
  if (batch.length > 0) yield batch;
}
