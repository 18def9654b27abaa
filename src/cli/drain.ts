/**
 * `weft drain` and `weft rejoin`: take a node or a machine out of service without a failed request,
 * and back.
 */
import { setTimeout as delay } from "node:timers/promises";
import { Command } from "commander";
import type { DrainProgress } from "../../protocol/admin.ts";
import { machineName } from "../placement/machines.ts";
import { Exit, Failure } from "./base/failure.ts";
import { counted } from "./base/format.ts";
import { print, printable } from "./base/output.ts";
import { ProgressBar } from "./base/progress.ts";
import { address, administer, type ServerFlags, withServerOptions } from "./common/cluster.ts";

const POLL_MS = 200;

interface DrainFlags extends ServerFlags {
  machine?: string;
}

function withTarget(command: Command): Command {
  return withServerOptions(command)
    .argument("[address]", "the node, as `weft status` shows it", address)
    .option("--machine <name>", "every node of this machine, in place of one address");
}

/** `isAlone` says that no node of another machine is up. */
async function targetOf(
  node: string | undefined,
  flags: DrainFlags,
): Promise<{ name: string; addresses: string[]; isAlone: boolean }> {
  const { machine } = flags;
  if ((node === undefined) === (machine === undefined)) {
    throw new Failure("give a node's address or --machine NAME; see `weft status`", Exit.Usage);
  }
  if (node !== undefined) return { name: node, addresses: [node], isAlone: false };
  const { nodes } = await administer(flags, "status", {});
  const own = nodes.filter((one) => machineName(one) === machine);
  if (own.length === 0) {
    throw new Failure(
      `no machine is named ${JSON.stringify(machine)}; see \`weft status\``,
      Exit.Usage,
    );
  }
  return {
    name: `machine ${printable(machine!)}`,
    addresses: own.map(({ address }) => address),
    isAlone: !nodes.some((one) => one.state === "up" && !own.includes(one)),
  };
}

export function drainCommand(): Command {
  return withTarget(new Command("drain"))
    .description("hand a node's roles to the others, so that it can be stopped")
    .addHelpText(
      "after",
      `
Waits until no more roles can move, then says what each keyspace tolerates without the node. Exits 3
if stopping the node would lose data. The drain goes on if this command is interrupted, and
\`weft rejoin\` undoes it.

Examples:
  weft drain 127.0.0.1:1604
  weft drain --machine 10.0.0.3:1600    all nodes of a server with --cores`,
    )
    .action(async (given: string | undefined, flags: DrainFlags) => {
      const { name, addresses, isAlone } = await targetOf(given, flags);
      if (isAlone) {
        throw new Failure(
          `no other machine is up to take the roles of ${name}; add one first`,
          Exit.Cluster,
        );
      }
      const drain = await awaitDrain(name, addresses, flags);
      await print(
        drain.roles === 0
          ? `${name} holds no role now.`
          : `${name} keeps ${counted(drain.roles, "role")} that no other node can take.`,
        ...drain.tolerance.map(describeTolerance),
      );
      if (drain.tolerance.some(({ tolerates }) => tolerates < 0)) {
        throw new Failure(`stopping ${name} would lose data; add a node first`, Exit.Cluster);
      }
    });
}

async function awaitDrain(
  name: string,
  [address, ...siblings]: string[],
  flags: ServerFlags,
): Promise<DrainProgress> {
  const ask = () => administer(flags, "drain", { address, siblings });
  let drain = await ask();
  const total = drain.roles;
  const progress = new ProgressBar(`draining ${name}`, total, "roles");
  try {
    while (drain.roles > 0 && !drain.stuck) {
      progress.update(Math.max(0, total - drain.roles));
      await delay(POLL_MS);
      drain = await ask();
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
  return withTarget(new Command("rejoin"))
    .description("let a drained node take roles again")
    .addHelpText(
      "after",
      `
Examples:
  weft rejoin 127.0.0.1:1604`,
    )
    .action(async (given: string | undefined, flags: DrainFlags) => {
      const { name, addresses } = await targetOf(given, flags);
      await Promise.all(addresses.map((address) => administer(flags, "rejoin", { address })));
      await print(`${name} is taking roles again; \`weft status\` shows the progress.`);
    });
}
