/**
 * Keeps a second node or coordinator out of a folder. `node:fs` has no `flock`, so each leaves a
 * file named for its process and then looks for those of others. Of two that race, at least one sees
 * the other. A dead process's file is swept, and no live one can have its name.
 *
 * Processes that cannot see each other, on two machines or in two containers, are not kept apart.
 */
import { readdir, readFile, realpath, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import process from "node:process";

const LOCK_NAME = /^(?:coordinator|node)\.([1-9]\d*)\.(\w+)\.lock$/;
const UNKNOWN_BIRTH = "unknown";
/** In `/proc/PID/stat`, counting from the field after the command's name. */
const START_TIME_FIELD = 19;

const heldHere = new Set<string>();

export type LockResult = { release(): Promise<void> } | { holderPid: number };

export async function lockFolder(
  folder: string,
  role: "coordinator" | "node",
): Promise<LockResult> {
  const ownName = `${role}.${process.pid}.${await birthOf(process.pid)}.lock`;
  const ownPath = join(await realpath(folder), ownName);
  if (heldHere.has(ownPath)) return { holderPid: process.pid };
  heldHere.add(ownPath);
  const release = () => rm(ownPath, { force: true }).finally(() => heldHere.delete(ownPath));
  try {
    await writeFile(ownPath, "");
    for (const name of await readdir(folder)) {
      const [, pid, birth] = LOCK_NAME.exec(name) ?? [];
      if (pid === undefined || name === ownName) continue;
      if (await isRunning(Number(pid), birth)) {
        await release();
        return { holderPid: Number(pid) };
      }
      await rm(join(folder, name), { force: true });
    }
  } catch (error) {
    await release();
    throw error;
  }
  return { release };
}

async function isRunning(pid: number, birth: string): Promise<boolean> {
  const current = await birthOf(pid);
  if (current !== UNKNOWN_BIRTH) return current === birth;
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}

/** Tells apart the processes that have had one pid, where there is a `/proc`. Null for a zombie. */
async function birthOf(pid: number): Promise<string | null> {
  try {
    const stat = await readFile(`/proc/${pid}/stat`, "latin1");
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    if (fields[0] === "Z") return null;
    const bootId = await readFile("/proc/sys/kernel/random/boot_id", "latin1");
    return `${bootId.slice(0, 8)}_${fields[START_TIME_FIELD]}`;
  } catch {
    return UNKNOWN_BIRTH;
  }
}
