/** Real processes with folders, for the end-to-end tests of the disk. */
import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Cluster } from "../../bench/cluster.ts";
import { connect } from "../../src/client/mod.ts";

export class Scratch implements Disposable {
  readonly root = mkdtempSync(join(tmpdir(), "weft-kept-"));

  path(name: string | number): string {
    return join(this.root, `${name}`);
  }

  /** The files of the node whose `--data-dir` is `path(name)`, in the order of their names. */
  files(name: string | number, prefix = ""): { path: string; byteCount: number }[] {
    const folder = join(this.path(name), "node");
    return readdirSync(folder).filter((file) => file.startsWith(prefix)).sort().map((file) => {
      const path = join(folder, file);
      return { path, byteCount: statSync(path, { throwIfNoEntry: false })?.size ?? 0 };
    });
  }

  [Symbol.dispose](): void {
    rmSync(this.root, { recursive: true, force: true });
  }
}

export async function putAll(cluster: Cluster, keyspace: string, entries: Map<string, string>) {
  await using db = await connect({ servers: cluster.servers, keyspace });
  await db.putMany([...entries]);
}

export async function checkAll(cluster: Cluster, keyspace: string, entries: Map<string, string>) {
  await using db = await connect({ servers: cluster.servers, keyspace });
  const values = await db.getMany([...entries.keys()]);
  [...entries].forEach(([key, value], index) => {
    const found = values[index] && new TextDecoder().decode(values[index]);
    assert(found === value, `${keyspace}: ${key} is ${found?.slice(0, 40)}\n${cluster.log}`);
  });
}

/** Values of many sizes up to `valueBytesMax`, which differ for each `label`. */
export function entriesOf(label: string, count: number, valueBytesMax: number) {
  return new Map(Array.from({ length: count }, (_, index) => [
    `key-${index}`,
    "".padEnd(index * 7919 % valueBytesMax, `${label}.${index},`),
  ]));
}
