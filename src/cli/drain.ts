/** `weft drain` and `weft rejoin`: take a node out of service without a failed request, and back. */
import { setTimeout as delay } from "node:timers/promises";
import { Command } from "commander";
import type { DrainProgress } from "../../protocol/admin.ts";
import { Exit, Failure } from "./base/failure.ts";
import { address, administer, type ServerFlags, withServerOptions } from "./cluster.ts";
import { counted } from "./format.ts";
import { print, printable } from "./output.ts";
import { ProgressBar } from "./progress.ts";

const POLL_MS = 200;

export function drainCommand(): Command {
  return withServerOptions(new Command("drain"))
    .description("hand a node's roles to the others, so that it can be stopped")
    .argument("<address>", "the node, as `weft status` shows it", address)
    .addHelpText(
      "after",
      `
Waits until no more roles can move, then says what each keyspace tolerates without the node. Exits 3
if stopping the node would lose data. The drain goes on if this command is interrupted, and
\`weft rejoin\` undoes it.

Examples:
  weft drain 127.0.0.1:1604`,
    )
    .action(async (node: string, flags: ServerFlags) => {
      const drain = await awaitDrain(node, flags);
      await print(
        drain.roles === 0
          ? `${node} holds no role now.`
          : `${node} keeps ${counted(drain.roles, "role")} that no other node can take.`,
        ...drain.tolerance.map(describeTolerance),
      );
      if (drain.tolerance.some(({ tolerates }) => tolerates < 0)) {
        throw new Failure(`stopping ${node} would lose data; add a node first`, Exit.Cluster);
      }
    });
}

async function awaitDrain(node: string, flags: ServerFlags): Promise<DrainProgress> {
  let drain = await administer(flags, "drain", { address: node });
  const total = drain.roles;
  const progress = new ProgressBar(`draining ${node}`, total, "roles");
  try {
    while (drain.roles > 0 && !drain.stuck) {
      progress.update(Math.max(0, total - drain.roles));
      await delay(POLL_MS);
      drain = await administer(flags, "drain", { address: node });
    }
    return drain;
  } finally {
    progress.stop();
  }
}

function describeTolerance(
  { keyspace, tolerates, tolerate }: DrainProgress["tolerance"][0],
): string {
  const subject = `Without it, keyspace ${printable(keyspace)}`;
  if (tolerates < 0) return `${subject} would lose data.`;
  const shortfall = tolerates < tolerate ? ` instead of ${tolerate}` : "";
  return `${subject} tolerates ${counted(tolerates, "failure")}${shortfall}.`;
}

export function rejoinCommand(): Command {
  return withServerOptions(new Command("rejoin"))
    .description("let a drained node take roles again")
    .argument("<address>", "the node, as `weft status` shows it", address)
    .addHelpText(
      "after",
      `
Examples:
  weft rejoin 127.0.0.1:1604`,
    )
    .action(async (node: string, flags: ServerFlags) => {
      await administer(flags, "rejoin", { address: node });
      await print(`${node} is taking roles again; \`weft status\` shows the progress.`);
    });
}
