/** `weft export`: keys as JSON Lines or as a Redis dump, in a file or on standard output. */
import { Command, Option } from "commander";
import { DATABASE_MAX } from "../../placement/databases.ts";
import {
  formatLines,
  KeyspaceClient,
  quoteKey,
  RdbExport,
  ScratchFileError,
  type Transferred,
} from "../../transfer/mod.ts";
import { Exit, Failure } from "../base/failure.ts";
import { counted } from "../base/format.ts";
import { note, printable } from "../base/output.ts";
import {
  administer,
  asFailure,
  type KeyspaceFlags,
  securityOf,
  withKeyspaceOptions,
} from "../common/cluster.ts";
import { TransferTally } from "./tally.ts";
import { type OutputFile, writeWhole } from "./whole_file.ts";

interface ExportFlags extends KeyspaceFlags {
  format?: "jsonl" | "rdb";
}

/** A keyspace, and the database that it becomes in a dump. */
interface ExportedKeyspace {
  name: string;
  number: number;
}

export function exportCommand(): Command {
  const format = new Option("--format <format>", "(default: rdb for FILE.rdb, otherwise jsonl)");
  return withKeyspaceOptions(new Command("export"))
    .description("write keys of every type, with their expiry, as JSON Lines or a Redis dump")
    .argument("[file]", "where to write; - is standard output", "-")
    .addOption(format.choices(["jsonl", "rdb"]))
    .addHelpText(
      "after",
      `
Writes go on meanwhile, so an export is not a snapshot: each string is as it was at some moment,
and a large collection is read in pages.

A dump loads in Redis 7.0 and later, and in Valkey. It holds every keyspace, each as the database
that Redis clients SELECT it by. With --keyspace it holds just that one, as database 0.

Examples:
  weft export backup.jsonl
  weft export dump.rdb
  weft export --keyspace media | gzip > media.jsonl.gz
  weft export --keyspace old | weft import --keyspace new`,
    )
    .action(async (file: string, flags: ExportFlags, command: Command) => {
      const isRdb = (flags.format ?? (/\.rdb$/i.test(file) ? "rdb" : "jsonl")) === "rdb";
      const keyspaces = isRdb && command.getOptionValueSource("keyspace") === "default"
        ? (await administer(flags, "status", {})).keyspaces.sort((a, b) => a.number - b.number)
        : [{ name: flags.keyspace, number: 0 }];
      // Redis would refuse the whole dump, unless it is set to have more databases.
      const leftOut = keyspaces.filter(({ number }) => number > DATABASE_MAX);
      const included = keyspaces.filter(({ number }) => number <= DATABASE_MAX);
      await new ExportRun(flags).run(file, included, isRdb);
      if (leftOut.length === 0) return;
      throw new Failure(
        `left out ${describe(leftOut)}, since Redis's databases end at ${DATABASE_MAX}; ` +
          "export each to a file of its own, with --keyspace",
        Exit.CheckFailed,
      );
    });
}

function describe(keyspaces: ExportedKeyspace[]): string {
  const names = keyspaces.map(({ name, number }) =>
    printable(keyspaces.length === 1 && number === 0 ? name : `${name} (database ${number})`)
  );
  return `${names.length === 1 ? "keyspace" : "keyspaces"} ${names.join(", ")}`;
}

class ExportRun {
  readonly #flags: ExportFlags;
  readonly #tally = new TransferTally();

  constructor(flags: ExportFlags) {
    this.#flags = flags;
  }

  async run(file: string, keyspaces: ExportedKeyspace[], isRdb: boolean): Promise<void> {
    try {
      await writeWhole(
        file,
        (output) => isRdb ? this.#writeRdb(keyspaces, output) : this.#writeLines(output),
      );
    } catch (error) {
      if (error instanceof ScratchFileError) throw new Failure(error.message, Exit.Usage);
      throw asFailure(error);
    } finally {
      this.#tally.clear();
    }
    await note(`Exported ${this.#tally} from ${describe(keyspaces)}.`);
  }

  #writeLines({ write }: OutputFile): Promise<void> {
    return this.#copy(this.#flags.keyspace, async (entries) => {
      for (const text of formatLines(entries)) await write(text);
      return entries;
    });
  }

  async #writeRdb(keyspaces: ExportedKeyspace[], output: OutputFile): Promise<void> {
    const dump = new RdbExport(output.write, { folder: output.scratchFolder });
    try {
      for (const { name, number } of keyspaces) {
        dump.beginDatabase(number);
        await this.#copy(name, (entries, nowMs) => dump.add(entries, nowMs));
      }
      await dump.end();
    } finally {
      dump.close();
    }
    const { flagged, disputed } = dump;
    if (flagged !== null) {
      this.#warn(
        "a dump cannot hold memcached's flags, so it lacks those of " +
          `${counted(flagged.count, "key")}, such as ${quoteKey(flagged.first)}; ` +
          "JSON Lines keeps them",
      );
    }
    if (disputed !== null) {
      this.#warn(
        "Redis 7.0 loads this dump, but Redis 8.8 and Valkey 9.1 cannot read " +
          `${counted(disputed.count, "stream")} in it, such as ${quoteKey(disputed.first)}: they ` +
          "store a field or value of exactly 16,378, 2,097,146 or 268,435,450 bytes in another way",
      );
    }
  }

  /** `take` returns the entries that count. */
  async #copy(
    name: string,
    take: (entries: Transferred[], nowMs: number) => Promise<Transferred[]>,
  ): Promise<void> {
    const flags = this.#flags;
    const keyspace = await KeyspaceClient.open(flags.server, name, securityOf(flags));
    try {
      for await (const entries of keyspace.read((text) => this.#warn(text))) {
        this.#tally.add(await take(entries, keyspace.nowMs));
      }
    } finally {
      await keyspace.close();
    }
  }

  #warn(text: string): void {
    this.#tally.clear();
    note(`weft: ${printable(text)}`);
  }
}
