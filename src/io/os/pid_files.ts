/**
 * The folder lock of release 0.1.0, which knows no other. It is taken beside the real one, so that
 * the two releases keep each other out, and it is all there is where files cannot be locked.
 *
 * Each process leaves a file named for itself and then looks for those of others. Of two that race,
 * at least one sees the other. A dead process's file is swept, and so is that of a process in another
 * pid namespace or on another machine, which cannot be told from a dead one.
 *
 * A process that holds the real lock says so in its file. Whoever has that lock next knows the file to
 * be stale, even where a reused pid would look alive.
 */
import { readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import process from "node:process";

const LOCK_NAME = /^(?:coordinator|node)\.([1-9]\d*)\.(\w+)\.lock$/;
const LOCKED_MARK = "locked\n";
const UNKNOWN_BIRTH = "unknown";
/** In `/proc/PID/stat`, counting from the field after the command's name. */
const START_TIME_FIELD = 19;

export async function leavePidFile(
  folder: string,
  role: "coordinator" | "node",
  holdsLock: boolean,
): Promise<{ release(): Promise<void> } | { holderPid: number }> {
  const ownName = `${role}.${process.pid}.${await birthOf("self")}.lock`;
  const ownPath = join(folder, ownName);
  const release = () => rm(ownPath, { force: true });
  try {
    await writeFile(ownPath, "");
    // A full disk may have no room for the mark.
    if (holdsLock) await writeFile(ownPath, LOCKED_MARK).catch(() => {});
    for (const name of await readdir(folder)) {
      const [, pid, birth] = LOCK_NAME.exec(name) ?? [];
      if (pid === undefined || name === ownName) continue;
      const mark = await readFile(join(folder, name), "latin1").catch(() => "");
      if (!(holdsLock && mark === LOCKED_MARK) && await isRunning(Number(pid), birth)) {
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
async function birthOf(pid: number | "self"): Promise<string | null> {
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
