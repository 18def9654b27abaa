/** The map's file in a locked folder. A write replaces it whole and is durable when it resolves. */
import { open, readFile, rename } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import type { ClusterMap } from "../../placement/map.ts";
import { lockFolder } from "../folder_lock.ts";
import { createFolder, syncFolder } from "../folders.ts";
import { causeOf, codeOf } from "./back_end.ts";
import { decodeMap, encodeMap } from "./stored_map.ts";

export interface MapFile {
  /** What the file held when it was opened. */
  readonly found: ClusterMap | null;
  write(map: ClusterMap): Promise<void>;
  close(): Promise<void>;
}

export async function openMapFile(folder: string): Promise<MapFile> {
  const unusable = (error: unknown): never => {
    throw new Error(
      `cannot keep the map in ${JSON.stringify(folder)} (${causeOf(error)}); ` +
        "give --data-dir a folder that this user can read and write",
    );
  };
  await createFolder(resolve(folder)).catch(unusable);
  const lock = await lockFolder(folder, "coordinator").catch(unusable);
  if ("holderPid" in lock) {
    throw new Error(
      `${JSON.stringify(folder)} is in use by another coordinator (pid ${lock.holderPid}); ` +
        "stop that one, or give this one another --data-dir",
    );
  }
  const path = join(folder, "cluster.map");
  try {
    const bytes = await readFile(path)
      .catch((error) => codeOf(error) === "ENOENT" ? null : unusable(error));
    return {
      found: bytes === null ? null : await decodeMap(bytes, JSON.stringify(path)),
      write: async (map) => replaceFile(path, await encodeMap(map)),
      close: lock.release,
    };
  } catch (error) {
    await lock.release();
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
