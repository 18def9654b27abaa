/** How a server ends: on a signal, or on a broken invariant. */
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import type { Log } from "../../io/log.ts";
import { Exit, type ExitCode } from "../base/failure.ts";
import { allowExitWithoutTerminal, exitNow } from "./exit.ts";

/** The longest that a stop waits for its disk. Docker, by default, sends SIGKILL after 10 s. */
const SAVE_MS = 8000;

export type StopSignal = "SIGTERM" | "SIGINT";

export interface Stop {
  /** Lets the rest of the cluster carry on without this process. It sets its own time limits. */
  leave(signal: StopSignal): Promise<void>;
  /** Saves and closes. It may reject with the reason, or never settle. */
  save(): Promise<void>;
  /** What it costs to exit now, before `save` is done. */
  describeUnsaved(): string;
}

export function onStopSignals(listener: (signal: StopSignal) => void): void {
  for (const signal of ["SIGTERM", "SIGINT"] as const) process.on(signal, () => listener(signal));
}

/** Stops on the first SIGTERM or SIGINT, and then exits. A second signal exits at once. */
export function stopOnSignals(log: Log, stop: Stop, listen = onStopSignals): void {
  const giveUp = (reason: string) =>
    exitWithError(log, `stopping uncleanly: ${reason}; ${stop.describeUnsaved()}`, Exit.Cluster);
  let isStopping = false;
  listen(async (signal) => {
    if (isStopping) giveUp("a second signal came");
    isStopping = true;
    await stop.leave(signal);
    delay(SAVE_MS).then(() => giveUp(`saving has not finished in ${SAVE_MS / 1000} s`));
    await stop.save().catch((error: Error) => giveUp(error.message));
    log.write("info", "stopped");
    exitNow(Exit.Done);
  });
  // Going on could spread damage, whereas the cluster survives a node that exits.
  process.on("uncaughtException", (error: Error) => {
    const stack = error.stack?.replace(/\n\s*/g, " | ");
    exitWithError(log, `stopping on an internal error: ${stack}`, Exit.Cluster);
  });
}

/** Neither a closed terminal nor a tool that rotates logs is a reason to give up a server's memory. */
export function ignoreHangUps(log: Log): void {
  allowExitWithoutTerminal();
  process.on("SIGHUP", () => log.write("info", "ignoring SIGHUP; settings are read only at start"));
}

export function exitWithError(log: Log, message: string, code: ExitCode): never {
  log.write("error", message);
  exitNow(code);
}
