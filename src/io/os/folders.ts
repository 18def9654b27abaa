/** Makes names durable: a new file or folder survives a power cut only once its parent is synced. */
import { mkdir, open } from "node:fs/promises";
import { dirname } from "node:path";
import process from "node:process";

/** `folder` is an absolute path. */
export async function createFolder(folder: string): Promise<void> {
  const outermost = await mkdir(folder, { recursive: true }).catch(async (error) => {
    throw error.code === "ENOENT" ? await refusalOf(folder) ?? error : error;
  });
  if (outermost === undefined) return;
  for (let made = folder; made.length >= outermost.length; made = dirname(made)) {
    await syncFolder(dirname(made));
  }
}

/** Node's recursive `mkdir` reports a read-only or full file system as ENOENT. A plain one does not. */
async function refusalOf(folder: string): Promise<Error | null> {
  const error = await mkdir(folder).then(() => null, (error) => error);
  return error?.code === "ENOENT" && dirname(folder) !== folder
    ? refusalOf(dirname(folder))
    : error;
}

export async function syncFolder(folder: string): Promise<void> {
  // Windows cannot sync a folder.
  if (process.platform === "win32") return;
  const handle = await open(folder, "r");
  await handle.sync().finally(() => handle.close());
}
