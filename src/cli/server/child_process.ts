/** Runs this same program again, in a process that never outlives this one. */
import { type ChildProcess, spawn } from "node:child_process";
import process from "node:process";
import type { Variables } from "../settings/sources.ts";

/** Kills the process `$0` if its input ends without a line. Signals to the group must not end it first. */
const WATCHDOG = "trap '' HUP INT TERM; read line || kill -KILL $0";

export interface ChildOptions {
  /** The command that starts it. The child finds it in `WEFT_PARENT`. */
  parent: "dev" | "serve";
  variables: Variables;
  stderr: "inherit" | "pipe";
}

/** What to put before a subcommand to run this same program again. */
export function ownArguments(): string[] {
  if ("deno" in process.versions) {
    const { Deno } = globalThis as { Deno?: { build: { standalone?: boolean } } };
    return Deno?.build.standalone ? [] : ["run", "-A", "-q", process.argv[1]];
  }

  const isBinary = process.getBuiltinModule?.("node:sea")?.isSea() === true;
  return isBinary ? [] : [...process.execArgv, process.argv[1]];
}

export function startChild(args: string[], options: ChildOptions): ChildProcess {
  const child = spawn(process.execPath, [...ownArguments(), ...args], {
    stdio: ["ignore", "ignore", options.stderr, "ipc"],
    env: { ...options.variables, WEFT_PARENT: options.parent },
  });
  if (child.pid !== undefined) watch(child);
  return child;
}

/**
 * A child that is stopped or busy cannot notice its parent's death, so a shell does it too. Where
 * there is none, as in a bare container, the kernel ends all processes with the first.
 */
function watch(child: ChildProcess): void {
  const watchdog = spawn("/bin/sh", ["-c", WATCHDOG, `${child.pid}`], {
    stdio: ["pipe", "ignore", "ignore"],
    env: {},
  }).on("error", () => {});
  watchdog.stdin?.on("error", () => {});
  child.on("exit", () => watchdog.stdin?.end("\n"));
}

/** For the child. Its channel to the parent closes however that ends. */
export function endWithParent(): void {
  if (!process.env.WEFT_PARENT) return;
  const end = () => process.kill(process.pid, "SIGKILL");
  if (process.connected === false) end();
  process.on("disconnect", end);
}

export function isRunning({ exitCode, signalCode }: ChildProcess): boolean {
  return exitCode === null && signalCode === null;
}

export function describeEnd(code: number | null, signal: string | null): string {
  return signal ?? `exit code ${code}`;
}
