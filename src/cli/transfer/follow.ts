/** `weft import --from … --follow`: shows how far the copy is, and turns Ctrl-C into the switchover. */
import process from "node:process";
import { type Command, Option } from "commander";
import {
  type FollowStatus,
  type FollowVerdict,
  loadFollower,
  TargetNotEmpty,
} from "../../transfer/mod.ts";
import { Exit, Failure } from "../base/failure.ts";
import { counted, formatBytes } from "../base/format.ts";
import { note, printable } from "../base/output.ts";
import { asFailure, type KeyspaceFlags, securityOf } from "../common/cluster.ts";
import { type RedisFlags, redisOptionsOf } from "../common/redis_source.ts";
import { usage } from "../settings/user_file.ts";

const REFRESH_MS = 50;
const LOG_EVERY_MS = 5000;
/** So often at most does a log get a line for a change of state. */
const LOG_CHANGE_MS = 250;
/** With less lag, a switchover takes under a second. */
const IN_STEP_MS = 500;
const QUIET_MS = 200;
/** A wrapper such as npx passes on the Ctrl-C that the terminal has sent to both. */
const SAME_SIGNAL_MS = 500;
const CLEAR_LINE = "\r\x1b[K";
const SIGNALS = ["SIGINT", "SIGTERM"] as const;

export interface FollowFlags extends KeyspaceFlags, RedisFlags {
  follow?: boolean;
  replace?: boolean;
}

export const FOLLOW_HELP = `
With --follow, database N goes into the keyspace numbered N, unless --keyspace or the URL picks one.
To switch over, wait for "in step", stop the writers, and press Ctrl-C or send SIGTERM. Exit code 0
then means that Weft has every write.`;

export function withFollowOptions(command: Command): Command {
  const follow = new Option("--follow", "attach as a replica, and copy writes until Ctrl-C")
    .conflicts(["match", "dryRun", "skipBad", "database"]);
  const replace = new Option("--replace", "with --follow, first empty a keyspace that has keys");
  return command.addOption(follow.helpGroup("Redis:")).addOption(replace.helpGroup("Redis:"));
}

export async function follow(flags: FollowFlags, command: Command): Promise<void> {
  if (!flags.follow) throw usage("--replace needs --follow");
  const source = redisOptionsOf(flags);
  if (source === null || command.args.length > 0) throw usage("--follow needs --from, and no file");
  const { database, hasDatabase } = source.url;
  const picksOne = hasDatabase || command.getOptionValueSource("keyspace") !== "default";
  const { RedisFollower } = await loadFollower();
  const display = new LagDisplay();
  const follower = new RedisFollower({ ...source, url: { ...source.url, database: 0 } }, {
    server: flags.server,
    security: securityOf(flags),
    only: picksOne ? { database, keyspace: flags.keyspace } : null,
    replaces: flags.replace === true,
  }, (message) => display.note(message));

  const timer = setInterval(() => display.show(follower.status), REFRESH_MS);
  let signalCount = 0;
  let signalledAtMs = -Infinity;
  const interrupt = () => {
    if (performance.now() - signalledAtMs < SAME_SIGNAL_MS) return;
    signalledAtMs = performance.now();
    clearInterval(timer);
    if (++signalCount === 1) {
      display.note("waiting for the last writes; Ctrl-C again gives up");
      follower.finish();
    } else if (signalCount === 2) follower.abandon();
    else process.exit(Exit.CheckFailed);
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    await report(
      await follower.run().finally(() => {
        clearInterval(timer);
        display.clear();
      }),
    );
  } catch (error) {
    throw error instanceof TargetNotEmpty ? usage(error.message) : asFailure(error);
  } finally {
    for (const signal of SIGNALS) process.off(signal, interrupt);
  }
}

async function report({ fault, losses, keyspaces, keyCount }: FollowVerdict): Promise<void> {
  for (const loss of losses) await note(`weft: ${printable(loss)}`);
  if (fault !== null) throw new Failure(fault, Exit.CheckFailed);
  if (losses.length > 0) {
    throw new Failure("the copy is not whole: Weft has all but the above", Exit.CheckFailed);
  }
  const where = `${keyspaces.length === 1 ? "keyspace" : "keyspaces"} ${keyspaces.join(", ")}`;
  await note(`Weft has every write: ${counted(keyCount ?? 0, "key")} in ${where}. Switch now.`);
}

/** One line that is redrawn on a terminal. A log gets it at each change of state, and every few seconds. */
class LagDisplay {
  #state = "";
  #text = "";
  #shownAtMs = performance.now();

  show(status: FollowStatus): void {
    const [state, detail] = describeStatus(status);
    const text = `${state}${detail}`;
    const sinceMs = performance.now() - this.#shownAtMs;
    const { isTTY, columns } = process.stderr;
    const isDue = isTTY
      ? text !== this.#text && sinceMs >= LOG_CHANGE_MS
      : sinceMs >= (state === this.#state ? LOG_EVERY_MS : LOG_CHANGE_MS);
    if (!isDue) return;
    [this.#state, this.#text, this.#shownAtMs] = [state, text, performance.now()];
    process.stderr.write(isTTY ? CLEAR_LINE + text.slice(0, (columns || 80) - 1) : `${text}\n`);
  }

  note(message: string): void {
    this.clear();
    note(`weft: ${printable(message)}`);
  }

  clear(): void {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
    this.#state = this.#text = "";
  }
}

function describeStatus(status: FollowStatus): [state: string, detail: string] {
  const { phase, lagMs, lagBytes, quietMs, brokenLinkCount, staleKeyCount, lossCount } = status;
  if (phase === "waiting") return ["waiting for a snapshot", ""];
  const bytes = formatBytes(lagBytes);
  if (phase === "snapshot") {
    return ["copying the snapshot", `: ${counted(status.snapshotKeyCount, "key")}, lag ${bytes}`];
  }
  const lag = `: lag ${lagMs === Infinity ? "" : `${(lagMs / 1000).toFixed(1)} s, `}${bytes}` +
    (staleKeyCount > 0 ? `, ${counted(staleKeyCount, "key")} to copy again` : "") +
    (lossCount > 0 ? `; not whole, with ${lossCount} left out` : "");
  if (brokenLinkCount > 0) return ["reconnecting", lag];
  if (lagMs > IN_STEP_MS) return ["catching up", lag];
  if (lossCount > 0 || quietMs < QUIET_MS) return ["in step", lag];
  return ["in step, and Redis is idle", `: lag ${bytes}; safe to switch after Ctrl-C`];
}
