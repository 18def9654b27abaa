/** How a server ends: on a signal, with its parent, or on a broken invariant. */
import process from "node:process";
import type { Log } from "../../io/log.ts";
import { Exit } from "../failure.ts";

/** Calls `stop` on the first signal and exits when it is done. A second signal exits at once. */
export function stopOnSignals(log: Log, stop: (signal: NodeJS.Signals) => Promise<void>): void {
  let isStopping = false;
  for (const signal of ["SIGTERM", "SIGINT"] as const) {
    process.on(signal, async () => {
      if (isStopping) process.exit(Exit.Cluster);
      isStopping = true;
      await stop(signal);
      log.write("info", "stopped");
      process.exit(Exit.Done);
    });
  }
  // Going on could spread damage, whereas the cluster survives a node that exits.
  process.on("uncaughtException", (error: Error) => {
    log.write("error", `stopping on an internal error: ${error.stack?.replace(/\n\s*/g, " | ")}`);
    process.exit(Exit.Cluster);
  });
  // `weft dev` holds the other end of standard input, which closes however it ends.
  if (process.env.WEFT_DEV_CHILD) process.stdin.on("end", () => process.exit(Exit.Done)).resume();
}
