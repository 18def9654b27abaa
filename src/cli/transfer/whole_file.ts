/** Replaces a file only with a complete one, so that a failure keeps the last good one. */
import { rmSync } from "node:fs";
import { open, realpath, rename, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname } from "node:path";
import process from "node:process";
import { syncFolder } from "../../io/os/folders.ts";
import { Exit, Failure } from "../base/failure.ts";
import { write } from "../base/output.ts";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

export interface OutputFile {
  write(data: string | Uint8Array): Promise<void>;
  /** For temporary files. It is the file's own, which has room where `/tmp` may be memory. */
  scratchFolder: string;
}

/** `-` is standard output. */
export async function writeWhole(
  file: string,
  produce: (output: OutputFile) => Promise<void>,
): Promise<void> {
  if (file === "-") return await produce({ write, scratchFolder: tmpdir() });
  const unwritable = (error: Error): never => {
    throw new Failure(`cannot write ${file} (${error.message})`, Exit.Usage);
  };
  const old = await stat(file).catch(() => null);
  // A pipe or a device is written as it is.
  const isInPlace = old !== null && !old.isFile();
  const target = old?.isFile() ? await realpath(file) : file;
  const draft = isInPlace ? file : `${target}.${process.pid}.partial`;
  const handle = await open(draft, "w", old?.mode).catch(unwritable);
  // The signal then ends the process as it would have.
  const abandon = (signal: NodeJS.Signals) => {
    rmSync(draft, { force: true });
    process.kill(process.pid, signal);
  };
  if (!isInPlace) { for (const signal of SIGNALS) process.once(signal, abandon); }
  try {
    await produce({
      write: (data) => handle.writeFile(data).catch(unwritable),
      scratchFolder: isInPlace ? tmpdir() : dirname(target),
    });
    if (isInPlace) return;
    await handle.sync().catch(unwritable);
    await rename(draft, target).catch(unwritable);
    await syncFolder(dirname(target));
  } finally {
    for (const signal of SIGNALS) process.off(signal, abandon);
    await handle.close();
    if (!isInPlace) await rm(draft, { force: true });
  }
}
