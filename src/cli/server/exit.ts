/** Ends a server's process with the right code, even if its disk hangs or its terminal has gone. */
import { closeSync, existsSync } from "node:fs";
import process from "node:process";
import { isatty } from "node:tty";
import { Exit, type ExitCode } from "../base/failure.ts";

const SHELL = "/bin/sh";

/**
 * Node's `exit` waits for its thread pool: for ever if a thread is stuck in a call to the disk, and for
 * all its timeouts if a resolver does not answer. Replacing the program ends those threads and still
 * gives the code. Node 20 cannot do that, and is left with SIGKILL. Deno's `exit` waits for nothing.
 */
export function exitNow(code: ExitCode): never {
  const calls = "deno" in process.versions ? [] : process.getActiveResourcesInfo();
  // After a clean stop the disk has done everything, though its last call may still be listed.
  const usesDisk = code !== Exit.Done && calls.some((name) => /^(FSReq|CloseReq)/.test(name));
  if ((usesDisk || calls.includes("GetAddrInfoReqWrap")) && existsSync(SHELL)) {
    const { execve } = process as { execve?(file: string, args: string[], env: object): never };
    execve?.(SHELL, [SHELL, "-c", `exit ${code}`], {});
  }
  if (usesDisk) process.kill(process.pid, "SIGKILL");
  process.exit(code);
}

/** On exit Node 20 restores its terminal's modes, and crashes if that terminal has been closed. */
export function allowExitWithoutTerminal(): void {
  const terminals = [0, 1, 2].filter((descriptor) => isatty(descriptor));
  process.on("exit", () => {
    if ("deno" in process.versions) return;
    for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor);
  });
}
