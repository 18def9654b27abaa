/**
 * The files of a persistent keyspace's spool. They stand in for a checkpoint's chunks: the manifest
 * names the spool, and says how many of its runs lead up to the manifest's position.
 *
 * A block is `first-run:4`, then `position:8 length:4 run` for each run. A run is written only once
 * the log has its updates, and is synced at once. So after a crash the spool holds a prefix of the
 * log's history, and lacks no more of it than was waiting in memory.
 */
import { Reader, Writer } from "../../../protocol/bytes.ts";
import type { FoundSpool, WrittenRun } from "../../replication/backup.ts";
import { type BlockReader, Damage } from "./blocks.ts";
import { parseSpoolName, type SpoolMark } from "./records.ts";

/** Returns a function that gives a spool's files, in the order in which they were begun. */
export function indexSpoolFiles(names: string[]): (key: string, id: number) => string[] {
  const bySpool = new Map<string, string[]>();
  const parsed = names.flatMap((name) => {
    const parts = parseSpoolName(name);
    return parts ? { name, ...parts } : [];
  });
  for (const { name, key, id } of parsed.sort((a, b) => a.number - b.number)) {
    const files = bySpool.get(`${key} ${id}`) ?? [];
    files.push(name);
    bySpool.set(`${key} ${id}`, files);
  }
  return (key, id) => bySpool.get(`${key} ${id}`) ?? [];
}

/** Checks every block, and keeps only where the runs are. Throws {@link Damage}. */
export function scanSpool(
  blocks: BlockReader,
  files: string[],
  { id, runCount }: SpoolMark,
): FoundSpool {
  const runs: WrittenRun[] = [];
  for (const file of files) {
    blocks.read(file, (bytes, blockOffset) => {
      const block = new Reader(bytes);
      let index = block.u32();
      if (index > runs.length) throw new Damage(`its spool lacks the runs before ${file}`);
      for (; !block.done; index++) {
        const [position, length] = [block.f64(), block.u32()];
        const offset = blockOffset + block.skip(length);
        // A run that was tried again is there twice if its first write did reach the disk.
        if (index === runs.length) runs.push({ file, offset, length, position });
      }
    });
  }
  if (runs.length < runCount) {
    throw new Damage(`its spool has ${runs.length} of ${runCount} runs`);
  }
  return { id, files, runs, position: runs.at(-1)?.position ?? 0, missed: new Writer() };
}
