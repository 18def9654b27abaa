import assert from "node:assert/strict";
import { PartitionSizes } from "../../src/coordinator/moving/sizes.ts";

/** Two groups: node 1 leads the first and backs up the second, and node 2 does the opposite. */
const KEYSPACE = {
  id: 7,
  data: 1,
  evict: "none",
  backups: "memory",
  groups: [[1, 2], [2, 1]].map(([primary, backup]) => (
    { primaries: [{ node: primary }], backups: [{ node: backup, ready: true }] }
  )),
};

function reportOf(epoch: number, storedBytes: number, partitionBytes?: number[]) {
  const sizes = partitionBytes?.map((bytes, partition) => [7, partition, bytes, bytes, []]);
  return { epoch, sizes, usage: [{ keyspace: 7, storedBytes }] };
}

function backupsOf(sizes: PartitionSizes, reports) {
  return sizes.of(KEYSPACE, (node) => reports[node]).map((
    size,
  ) => [size.isKnown, size.backupBytes]);
}

Deno.test("a size is estimated once a primary of the first release leads its partition", () => {
  const sizes = new PartitionSizes();
  const reports = { 1: reportOf(1, 400, [100, 300]), 2: reportOf(1, 400, []) };
  sizes.take(reports[1]);
  assert.deepEqual(backupsOf(sizes, reports), [[true, 100], [true, 300]]);

  const later = { 1: reportOf(2, 2000, []), 2: reportOf(2, 2000) };
  assert.deepEqual(backupsOf(sizes, later), [[true, 100], [false, 1000]]);
});

Deno.test("a deposed primary's size does not replace its successor's", () => {
  const sizes = new PartitionSizes();
  const reports = { 1: reportOf(4, 0, [100, 100]), 2: reportOf(5, 0, [200, 300]) };
  sizes.take(reports[2]);
  sizes.take(reports[1]);
  assert.deepEqual(backupsOf(sizes, reports), [[true, 200], [true, 300]]);
});
