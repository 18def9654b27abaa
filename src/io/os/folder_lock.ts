/** Creates a node's or a coordinator's folder, and keeps every other process out of it. */
import { type FileHandle, readFile, rm, stat } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { FolderRefused } from "../../persistence/log/blocks.ts";
import { LockUnsupported, openLocked } from "./flock.ts";
import { createFolder } from "./folders.ts";
import { leavePidFile } from "./pid_files.ts";

/** Every release leaves names that end in `.lock` out of a node's data. */
const LOCK_FILE = "folder.lock";
/** Errors that may go away while no setting changes. */
const PASSING_ERRORS = /^E(AGAIN|DQUOT|IO|MFILE|NFILE|NOMEM|NOSPC|STALE|TIMEDOUT)$/;

export interface FolderUse {
  role: "coordinator" | "node";
  /** As the operator gave it. */
  dataDir: string;
  warn(message: string): void;
}

/** The folder cannot be used now, but a later start may find it usable. */
export class DiskUnavailable extends Error {}

type Unlock = () => Promise<void>;

/**
 * `folder` is an absolute path. Rejects with {@link FolderRefused} or {@link DiskUnavailable}.
 * Unlocking never fails, since a lock file that stays behind keeps nobody out.
 */
export async function lockFolder(folder: string, use: FolderUse): Promise<Unlock> {
  const releases: Unlock[] = [];
  const unlock = async () => {
    while (releases.length > 0) await releases.pop()?.().catch(() => {});
  };
  try {
    await createFolder(folder);
    const unlockFile = await takeLockFile(join(folder, LOCK_FILE), use);
    if (unlockFile !== null) releases.push(unlockFile);
    const pidFile = await leavePidFile(folder, use.role, unlockFile !== null);
    if ("holderPid" in pidFile) throw inUse(use, ` (pid ${pidFile.holderPid})`);
    releases.push(pidFile.release);
    return unlock;
  } catch (error) {
    await unlock();
    throw error instanceof FolderRefused ? error : folderError(use, error as Error);
  }
}

/** Turns the system's error into one line with the cause and the fix. */
export function folderError({ role, dataDir }: FolderUse, error: NodeJS.ErrnoException): Error {
  const cause = `cannot keep ${role === "node" ? "data" : "the map"} in ` +
    `${JSON.stringify(dataDir)} (${error.message})`;
  return PASSING_ERRORS.test(error.code ?? "")
    ? new DiskUnavailable(`${cause}; start again once the disk takes writes`)
    : new FolderRefused(`${cause}; give --data-dir a folder that this user can read and write`);
}

/** Null where files cannot be locked. */
async function takeLockFile(path: string, use: FolderUse): Promise<Unlock | null> {
  try {
    while (true) {
      const file = await openLocked(path);
      if (file === null) throw inUse(use, await describeHolder(path));
      if (await isAt(path, file)) {
        // The text only serves another process's message, and a full disk may have no room for it.
        await file.truncate().then(() => file.writeFile(`${process.pid} ${hostname()}\n`))
          .catch(() => {});
        return () => rm(path).finally(() => file.close());
      }
      // Its last holder removed the file after we had opened it.
      await file.close();
    }
  } catch (error) {
    if (!(error instanceof LockUnsupported)) throw error;
    use.warn(
      `cannot lock ${JSON.stringify(use.dataDir)} (${error.message}); make sure that no ` +
        `${use.role} in another container or on another machine uses it`,
    );
    return null;
  }
}

async function isAt(path: string, file: FileHandle): Promise<boolean> {
  const named = await stat(path).catch((error) => {
    if (error.code !== "ENOENT") throw error;
  });
  return named?.ino === (await file.stat()).ino;
}

async function describeHolder(path: string): Promise<string> {
  const [, pid, host] = /^(\d+) (.*)\n/.exec(await readFile(path, "utf8").catch(() => "")) ?? [];
  if (pid === undefined) return "";
  return host === hostname() ? ` (pid ${pid})` : ` (pid ${pid} on ${host})`;
}

function inUse({ role, dataDir }: FolderUse, holder: string): FolderRefused {
  return new FolderRefused(
    `${JSON.stringify(dataDir)} is in use by another ${role}${holder}; ` +
      "stop that one, or give this one another --data-dir",
  );
}
