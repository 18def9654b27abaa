/** `weft status`: asks once, or every second. */
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { stripVTControlCharacters } from "node:util";
import { Command } from "commander";
import type { ClusterStatus } from "../../protocol/admin.ts";
import { commandFor, quoted } from "../status/summary.ts";
import { colors } from "./base/format.ts";
import { note, print, printable, write } from "./base/output.ts";
import {
  administer,
  DEFAULT_SERVER,
  type ServerFlags,
  withServerOptions,
} from "./common/cluster.ts";
import { StatusPoll } from "./common/status_poll.ts";
import { describeStatus } from "./status_report.ts";

const WATCH_MS = 1000;
const [HOME, CLEAR_LINE, CLEAR_BELOW] = ["\x1b[H", "\x1b[K", "\x1b[J"];
const [NO_WRAP, WRAP] = ["\x1b[?7l", "\x1b[?7h"];

interface StatusFlags extends ServerFlags {
  all?: boolean;
  json?: boolean;
  watch?: boolean;
}

export function statusCommand(): Command {
  return withServerOptions(new Command("status"))
    .description("show the cluster's health, its problems and what to do about them")
    .option("--all", "leave out no problem, node or keyspace")
    .option("--json", "print JSON; with --watch, one line each time")
    .option("--watch", "show it again every second")
    .addHelpText(
      "after",
      `
Problems come worst first: critical if requests fail, warning if somebody should act, and info.
TOLERATES is how many more machine failures the keyspace would survive now. STORED is what it takes
on all nodes together. VS COPIES sets that against whole copies of its keys and values that tolerate
as much. It is left out for little data, and while redundancy is missing or data moves.
A + marks a count that leaves out partitions which are away or being rebuilt.
A keyspace that is being reshaped keeps its old TIER and PERSIST until the end.
A node can be rolled back to any release that supports the feature level.
Exits 0 whenever a server answers, whatever the health.

Examples:
  weft status
  weft status --watch
  weft status --json --server 10.0.0.7:1600`,
    )
    .action(async (flags: StatusFlags) => {
      if (flags.watch) return watch(flags);
      const status = await administer(flags, "status", {});
      await print(...flags.json ? [JSON.stringify(status, null, 2)] : report(status, flags));
    });
}

/** Its commands reach the cluster in the way that this one did. */
function report(status: ClusterStatus, flags: StatusFlags): string[] {
  const { server, secretFile, tls, tlsCa, tlsCert, tlsKey, tlsServername } = flags;
  const values = {
    "--secret-file": secretFile,
    "--tls-ca": tlsCa,
    "--tls-cert": tlsCert,
    "--tls-key": tlsKey,
    "--tls-servername": tlsServername,
  };
  const security = [
    ...tls ? ["--tls"] : [],
    ...Object.entries(values).flatMap(([flag, value]) => value ? [flag, quoted(value)] : []),
  ];
  return describeStatus(status, {
    all: flags.all === true,
    commandOf(problem) {
      const command = commandFor(problem, server === DEFAULT_SERVER ? null : server);
      return command && [command, ...security].join(" ");
    },
  });
}

async function watch(flags: StatusFlags): Promise<never> {
  const poll = new StatusPoll(flags, await administer(flags, "status", {}));
  let heardAt = new Date();
  let trouble: string | null = null;
  while (true) {
    const { status, server } = poll;
    const time = heardAt.toTimeString().slice(0, 8);
    if (process.stdout.isTTY && !flags.json) {
      const lines = report(status, { ...flags, server });
      await redraw(
        trouble === null
          ? [colors.dim(`${time}, from ${printable(server)}; Ctrl-C ends`), ...lines]
          : [colors.red(`out of date since ${time}: ${trouble}`), ...lines.map(faded)],
      );
    } else if (trouble !== null) await note(`weft: ${trouble}`);
    else if (flags.json) await print(JSON.stringify(status));
    else await print(time, ...report(status, { ...flags, server }), "");
    await delay(WATCH_MS);
    const failure = await poll.refresh();
    if (failure === null) heardAt = new Date();
    trouble = failure && printable(failure.message);
  }
}

function faded(line: string): string {
  return colors.dim(stripVTControlCharacters(line));
}

/** Cut to the window's size, or the health would scroll off its top. */
function redraw(lines: string[]): Promise<void> {
  const room = Math.max(2, (process.stdout.rows || Infinity) - 1);
  const more = colors.dim(`and ${lines.length - room + 1} more lines`);
  const shown = lines.length > room ? [...lines.slice(0, room - 1), more] : lines;
  const text = shown.map((line) => `${CLEAR_LINE}${line}\n`).join("");
  return write(`${HOME}${NO_WRAP}${text}${WRAP}${CLEAR_BELOW}`);
}
