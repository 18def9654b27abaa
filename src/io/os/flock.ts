/**
 * Takes an exclusive `flock`. The kernel holds it for the open file, whatever namespaces its process
 * is in, and drops it however that process ends.
 *
 * `node:fs` has no such call. macOS takes the lock as a flag of `open`, the binary calls the C library,
 * and any other runtime lends its descriptor to the `flock` program. All three take the same lock.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { constants as osConstants } from "node:os";
import process from "node:process";
import { text } from "node:stream/consumers";
import { type Ffi, loadFfi } from "./libc.ts";

const { O_CREAT, O_NONBLOCK, O_RDWR } = constants;
/** From macOS's `fcntl.h`. */
const O_EXLOCK = 0x20;
/** From `sys/file.h`. */
const LOCK_EX = 2;
const LOCK_NB = 4;
const MODE = 0o600;

/** This system, or this file system, cannot lock files. */
export class LockUnsupported extends Error {}

interface LockFunctions {
  flock(descriptor: number, operation: number): number;
  __errno_location(): bigint;
}

/** Creates the file if need be, and gives null if another holds its lock. Closing it unlocks it. */
export async function openLocked(path: string): Promise<FileHandle | null> {
  if (process.platform === "darwin") return openWithLockFlag(path);
  // A network file system locks only files that are open for writing.
  const file = await open(path, O_RDWR | O_CREAT, MODE);
  const ffi = loadFfi();
  let isLocked = false;
  try {
    isLocked = ffi === null ? await runFlock(file.fd) : callFlock(ffi, file.fd);
    return isLocked ? file : null;
  } finally {
    if (!isLocked) await file.close();
  }
}

function openWithLockFlag(path: string): Promise<FileHandle | null> {
  return open(path, O_RDWR | O_CREAT | O_EXLOCK | O_NONBLOCK, MODE).catch((error) => {
    if (error.code === "EAGAIN") return null;
    throw /^E(OP)?NOTSUP/.test(error.code) ? new LockUnsupported(error.message) : error;
  });
}

function callFlock(ffi: Ffi, descriptor: number): boolean {
  const { functions } = ffi.dlopen<LockFunctions>(null, {
    flock: { arguments: ["i32", "i32"], return: "i32" },
    __errno_location: { arguments: [], return: "pointer" },
  });
  const errnoAddress = functions.__errno_location();
  if (functions.flock(descriptor, LOCK_EX | LOCK_NB) === 0) return true;
  const errno = ffi.getInt32(errnoAddress);
  const { EINVAL, ENOLCK, ENOSYS, EOPNOTSUPP } = osConstants.errno;
  if (![EINVAL, ENOLCK, ENOSYS, EOPNOTSUPP].includes(errno)) return false;
  throw new LockUnsupported(`flock failed with errno ${errno}`);
}

/** The lock outlasts the program, since it belongs to the open file that the two share. */
async function runFlock(descriptor: number): Promise<boolean> {
  const child = spawn("flock", ["-x", "-n", "0"], {
    stdio: [descriptor, "ignore", "pipe"],
    env: { PATH: process.env.PATH ?? "/usr/bin:/bin" },
  });
  await once(child, "spawn").catch((error) => {
    throw error.code === "ENOENT" ? new LockUnsupported("the flock program is not on PATH") : error;
  });
  const [complaint, [code]] = await Promise.all([text(child.stderr!), once(child, "close")]);
  if (complaint !== "" && code !== 0) throw new LockUnsupported(complaint.trim());
  return code === 0;
}
