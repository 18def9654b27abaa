/** The map's file in a locked folder. A write replaces it whole and is durable when it resolves. */
import { open, readFile, rename } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import type { ClusterMap } from "../../placement/map.ts";
import { folderError, lockFolder } from "../os/folder_lock.ts";
import { syncFolder } from "../os/folders.ts";
import { codeOf } from "./back_end.ts";
import { decodeMap, encodeMap } from "./stored_map.ts";

export interface MapFile {
  /** What the file held when it was opened. */
  readonly found: ClusterMap | null;
  write(map: ClusterMap): Promise<void>;
  close(): Promise<void>;
}

export async function openMapFile(
  folder: string,
  warn: (message: string) => void,
): Promise<MapFile> {
  const use = { role: "coordinator", dataDir: folder, warn } as const;
  const unusable = (error: Error): never => {
    throw folderError(use, error);
  };
  const unlock = await lockFolder(resolve(folder), use);
  const path = join(folder, "cluster.map");
  try {
    // A process that was killed may have renamed a map without syncing, and that map is about to be
    // published.
    await syncFolder(folder).catch(unusable);
    const bytes = await readFile(path)
      .catch((error) => codeOf(error) === "ENOENT" ? null : unusable(error));
    return {
      found: bytes === null ? null : await decodeMap(bytes, JSON.stringify(path)),
      write: async (map) => replaceFile(path, await encodeMap(map)),
      close: unlock,
    };
  } catch (error) {
    await unlock();
    throw error;
  }
}

async function replaceFile(path: string, bytes: Uint8Array): Promise<void> {
  const draft = await open(`${path}.new`, "w");
  try {
    await draft.writeFile(bytes);
    await draft.sync();
  } finally {
    await draft.close();
  }
  await rename(`${path}.new`, path);
  await syncFolder(dirname(path));
}
