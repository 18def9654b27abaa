/** `weft keyspace`: create, list, change and drop keyspaces. The coordinator judges the values. */
import { Command, Option } from "commander";
import {
  type KeyspaceOptions,
  type KeyspaceSettings,
  type KeyspaceShape,
  type KeyspaceStatus,
  PERSIST_MODES,
  TIERS,
} from "../../protocol/admin.ts";
import { notificationsFault } from "../../protocol/first_release.ts";
import { wholeNumber } from "./base/arguments.ts";
import { Exit, Failure } from "./base/failure.ts";
import { counted, formatCount, table } from "./base/format.ts";
import { print, printable } from "./base/output.ts";
import { administer, type ServerFlags, withServerOptions } from "./common/cluster.ts";
import { describeReshapes } from "./common/shapes.ts";
import { awaitReshape, startReshape } from "./reshape.ts";

export function keyspaceCommand(): Command {
  const keyspace = new Command("keyspace")
    .description("create, list, change and drop keyspaces")
    .addHelpText(
      "after",
      `
Examples:
  weft keyspace create media --tier hybrid
  weft keyspace list
  weft keyspace set media --tolerate 1
  weft keyspace set default --tier all-encoding --persist async`,
    );
  for (const command of [create(), list(), set(), drop(), acceptLoss()]) {
    keyspace.addCommand(withServerOptions(command));
  }
  return keyspace;
}

/** The flags that `create` and `set` share. */
function withKeyspaceFlags(command: Command, creating: boolean): Command {
  const help = (text: string, usual: string) => creating ? `${text} (default: ${usual})` : text;
  const tier = new Option("--tier <tier>", "how the keyspace survives failures");
  const persist = new Option("--persist <mode>", help("also keep the keys on disk", "off"));
  const backups = new Option("--backups <place>", help("where backups are kept", "memory"));
  const evict = help("at the memory limit, refuse writes or evict the least recently used", "none");
  return command
    .addOption(tier.choices(TIERS).makeOptionMandatory(creating))
    .option("--data <k>", help("partitions in a coded group, 2 to 16", "3"), wholeNumber(0))
    .option(
      "--partitions <n>",
      help("the parts that keys are spread over", "about 256"),
      wholeNumber(1),
    )
    .addOption(persist.choices(PERSIST_MODES))
    .addOption(backups.choices(["memory", "disk"]))
    .option("--tolerate <m>", help("node failures to survive, 0 to 4", "2"), wholeNumber(0))
    .addOption(new Option("--evict <policy>", evict).choices(["none", "lru"]))
    .option(
      "--min-backups <n>",
      help("refuse writes while fewer backups are in place", "0"),
      wholeNumber(0),
    )
    .option(
      "--notify <events>",
      "keyspace notifications, in Redis's letters, such as Ex; '' for none",
    )
    .option("--multi-per-key", "make a Redis MULTI faster, and atomic only within each partition");
}

async function settingsOf(
  flags: ServerFlags & Partial<KeyspaceSettings>,
): Promise<Partial<KeyspaceSettings>> {
  const { tolerate, evict, minBackups, multiPerKey, notify } = flags;
  const fault = notify ? notificationsFault(await administer(flags, "status", {})) : null;
  if (fault !== null) throw new Failure(fault, Exit.Cluster);
  return { tolerate, evict, minBackups, multiPerKey, notify };
}

function create(): Command {
  const command = new Command("create").description("create a keyspace").argument("<name>");
  return withKeyspaceFlags(command, true)
    .option("--db <n>", "its number for Redis clients (default: the next free)", wholeNumber(0))
    .addHelpText(
      "after",
      `
Tiers:
  replicate     full copies: the fastest failover, and reads from backups
  hybrid        keys copied and values coded: for values of 1 KiB and more
  all-encoding  everything coded: the least memory, for small values
A coded tier needs --data plus --tolerate nodes.

Persistence, which needs --data-dir on every node:
  async         a write is acknowledged from memory, and reaches the disks a moment later
  sync          a write is acknowledged once it is on every member's disk

With --backups disk, a replicate keyspace has one copy in memory, and a failed node's partitions
are unavailable until they are loaded. It needs --data-dir on every node. To survive a power cut
it needs --persist too; the first such keyspace raises the cluster's feature level to 2.

Examples:
  weft keyspace create media --tier hybrid
  weft keyspace create counters --tier all-encoding --data 4 --tolerate 1
  weft keyspace create cache --tier replicate --tolerate 0 --evict lru
  weft keyspace create orders --tier replicate --persist sync --db 1
  weft keyspace create archive --tier replicate --backups disk --persist async`,
    )
    .action(async (name: string, flags: ServerFlags & KeyspaceOptions & { db?: number }) => {
      const { tier, data, partitions, persist, backups, db: number } = flags;
      const options = { ...await settingsOf(flags), tier, data, partitions, persist, backups };
      if (number === undefined) await administer(flags, "create-keyspace", { name, options });
      else await administer(flags, "create-numbered-keyspace", { name, number, options });
      await print(`Created keyspace ${printable(name)} (${options.tier}).`);
    });
}

function list(): Command {
  return new Command("list")
    .description("list the keyspaces and their settings")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      `
NUMBER is what Redis clients SELECT. Their first write to a free one from 1 to 15 makes a keyspace.

Examples:
  weft keyspace list
  weft keyspace list --json`,
    )
    .action(async (flags: ServerFlags & { json?: boolean }) => {
      const { keyspaces } = await administer(flags, "status", {});
      await print(...flags.json ? [JSON.stringify(keyspaces, null, 2)] : describe(keyspaces));
    });
}

function describe(keyspaces: KeyspaceStatus[]): string[] {
  const header = "NAME NUMBER TIER DATA TOLERATE MIN-BACKUPS PARTITIONS EVICT MULTI PERSIST KEYS";
  const rows = keyspaces.map((keyspace) => [
    printable(keyspace.name),
    `${keyspace.number}`,
    keyspace.tier,
    keyspace.tier === "replicate" ? "-" : `${keyspace.data}`,
    `${keyspace.tolerate}`,
    `${keyspace.minBackups}`,
    `${keyspace.partitions}`,
    keyspace.evict,
    keyspace.multiPerKey ? "per-key" : "atomic",
    keyspace.persist,
    formatCount(keyspace.keys) + (keyspace.undercounted ? "+" : ""),
  ]);
  return [...table("lrlrrrrlllr", header.split(" "), rows), ...describeReshapes(keyspaces)];
}

type SetFlags = ServerFlags & Partial<KeyspaceSettings & KeyspaceShape> & { wait?: boolean };

function set(): Command {
  const command = new Command("set").description("change a keyspace while it serves");
  return withKeyspaceFlags(command.argument("<name>"), false)
    .option("--no-multi-per-key", "make a Redis MULTI atomic over all its keys again")
    .option("--wait", "show the progress of the keyspace's reshape, and return when it has ended")
    .addHelpText(
      "after",
      `
--tier, --data, --partitions, --persist and --backups start a reshape, which moves every key, a group
at a time. It is refused if a node lacks the memory for that. Asking for the old shape turns it
back; any other shape must wait for its end. It goes on if this command is interrupted. The first
one raises the cluster's feature level to 5.

Reshapes and new backups are made in the background; \`weft status\` shows the progress.

Examples:
  weft keyspace set default --tier all-encoding --persist async
  weft keyspace set default --data 8 --wait
  weft keyspace set media --tolerate 3
  weft keyspace set default --min-backups 1
  weft keyspace set sessions --notify Ex`,
    )
    .action(async (name: string, flags: SetFlags) => {
      const { tier, data, partitions, persist, backups } = flags;
      const shape = { tier, data, partitions, persist, backups };
      const settings = await settingsOf(flags);
      const hasAny = (given: object) => Object.values(given).some((value) => value !== undefined);
      let goal: KeyspaceShape | undefined;
      if (hasAny(shape)) goal = await startReshape(flags, name, shape, settings);
      else if (hasAny(settings)) {
        await administer(flags, "set-keyspace", { name, settings });
        await print(`Changed keyspace ${printable(name)}.`);
      } else if (!flags.wait) {
        throw new Failure("nothing to change; see `weft keyspace set --help`", Exit.Usage);
      }
      if (flags.wait) await awaitReshape(flags, name, goal);
    });
}

function drop(): Command {
  return new Command("drop")
    .description("delete a keyspace and all its keys")
    .argument("<name>")
    .addHelpText(
      "after",
      `
This cannot be undone.

Examples:
  weft keyspace drop media`,
    )
    .action(async (name: string, flags: ServerFlags) => {
      await administer(flags, "drop-keyspace", { name });
      await print(`Dropped keyspace ${printable(name)}.`);
    });
}

function acceptLoss(): Command {
  return new Command("accept-loss")
    .description("give up a keyspace's lost partitions, which start again empty")
    .argument("<name>")
    .addHelpText(
      "after",
      `
After more failures than a keyspace tolerates, its lost keys give errors until their nodes return.
Use this only when those nodes will not return with their memory. It cannot be undone.

Examples:
  weft keyspace accept-loss media`,
    )
    .action(async (name: string, flags: ServerFlags) => {
      const lost = await administer(flags, "accept-loss", { name });
      if (lost.length === 0) return print(`Keyspace ${printable(name)} has lost nothing.`);
      const rows = lost.map((each) => [`${each.partition}`, `${each.firstSlot}-${each.lastSlot}`]);
      await print(
        `Keyspace ${printable(name)} gave up the keys of ${counted(lost.length, "partition")}:`,
        ...table("rl", ["PARTITION", "SLOTS"], rows),
      );
    });
}
