/** `weft import`: keys from JSON Lines, CSV, TSV, a Redis dump or a running Redis. */
import process from "node:process";
import { Command, InvalidArgumentError, Option } from "commander";
import { rdbVersionOf } from "../../rdb/mod.ts";
import {
  BadInput,
  BATCH_BYTES,
  byteCountOf,
  causeOf,
  type FileOptions,
  formatLines,
  isPart,
  isRedisUrl,
  KeyspaceClient,
  quoteKey,
  readFile,
  readRedis,
  type RefusedEntry,
  type Source,
  type SourceContext,
  type Transferred,
} from "../../transfer/mod.ts";
import { wholeNumber } from "../base/arguments.ts";
import { Exit, Failure } from "../base/failure.ts";
import { counted } from "../base/format.ts";
import { note, printable, write } from "../base/output.ts";
import { asFailure, securityOf, withKeyspaceOptions } from "../common/cluster.ts";
import { type RedisFlags, redisOptionsOf, withRedisOptions } from "../common/redis_source.ts";
import { follow, FOLLOW_HELP, type FollowFlags, withFollowOptions } from "./follow.ts";
import { DumpImport } from "./import_dump.ts";
import { stoppedAfter } from "./import_failure.ts";
import { type InputFile, withInputFile } from "./input_file.ts";
import { TransferTally } from "./tally.ts";

const BATCH_KEYS = 2000;
/** Of collections, whose small elements take far more memory than their bytes. */
const BATCH_ITEMS = 50_000;
/** A node that has no room for a value of this size has none for the keys that follow either. */
const SMALL_VALUE_BYTES = 1024 * 1024;

interface ImportFlags extends FollowFlags, Omit<FileOptions, "format">, RedisFlags {
  format?: FileOptions["format"] | "rdb";
  database?: number;
  skipBad?: boolean;
  dryRun?: boolean;
}

type Target = Pick<KeyspaceClient, "nowMs" | "write" | "close">;

const DRY_RUN: Target = {
  get nowMs() {
    return Date.now();
  },
  async write(entries) {
    for (const text of formatLines(entries)) await write(text);
    return [];
  },
  close: () => Promise.resolve(),
};

export function importCommand(): Command {
  const format = new Option("--format <format>", "by default the name or the contents decide");
  return withFollowOptions(withRedisOptions(withKeyspaceOptions(new Command("import"))))
    .description("store keys from JSON Lines, CSV, TSV, a Redis dump or a running Redis")
    .argument("[file]", "what to read; - or none is standard input")
    .addOption(format.choices(["jsonl", "csv", "tsv", "rdb"]))
    .option("--encoding <name>", "of a file that is neither UTF-8 nor UTF-16", encoding)
    .option("--skip-bad", "report a bad line or key and go on, instead of stopping")
    .option("--dry-run", "store nothing, and print the keys as JSON Lines")
    .optionsGroup("Dumps:")
    .option("--database <number>", "import only this one, into --keyspace", wholeNumber(0))
    .optionsGroup("CSV and TSV:")
    .option("--key-column <name>", 'the column of keys (default: "key")')
    .option("--value-column <name>", 'the column of values (default: "value")')
    .option(
      "--columns <names>",
      "name the columns of a file with no header",
      (text) => text.split(","),
    )
    .option("--delimiter <character>", "by default a comma, tab, semicolon or |", delimiter)
    .option("--trim", "drop spaces around unquoted cells")
    .option("--no-trim", "keep them")
    .option("--no-quotes", "take quotation marks as ordinary characters")
    .addHelpText(
      "after",
      `
A key that exists is overwritten, so an import that stopped can be run again.

Each database of a dump goes to the keyspace that Redis clients SELECT by its number. With --keyspace
or --database, just one is imported: by default database 0, into the keyspace default.
${FOLLOW_HELP}

Examples:
  weft import backup.jsonl
  weft import dump.rdb
  weft import users.csv --key-column email --value-column name --dry-run
  weft import --from redis://127.0.0.1:6379/0 --keyspace sessions
  weft import --from redis://127.0.0.1:6379 --follow
  weft import --from rediss://reader@cache:6380 --from-password-file password`,
    )
    .action(async (file: string | undefined, flags: ImportFlags, command: Command) => {
      if (flags.follow || flags.replace) return await follow(flags, command);
      const run = chooseImport(file, flags, command.getOptionValueSource("keyspace") !== "default");
      const target = flags.dryRun
        ? DRY_RUN
        : await KeyspaceClient.open(flags.server, flags.keyspace, securityOf(flags))
          .catch((error) => Promise.reject(asFailure(error)));
      await run(target).finally(() => target.close());
    });
}

function encoding(name: string): string {
  try {
    return new TextDecoder(name).encoding;
  } catch {
    throw new InvalidArgumentError("Give an encoding such as windows-1252 or shift_jis");
  }
}

function delimiter(text: string): string {
  if (text === "tab" || text === "\\t") return "\t";
  if (/^[^"\r\n]$/u.test(text)) return text;
  throw new InvalidArgumentError("Give one character, or tab");
}

function chooseImport(
  file: string | undefined,
  flags: ImportFlags,
  namesKeyspace: boolean,
): (target: Target) => Promise<void> {
  const redis = redisOptionsOf(flags);
  if (redis !== null) {
    if (file !== undefined) {
      throw new Failure("give a file or --from, not both; quote a URL that has spaces", Exit.Usage);
    }
    if (flags.database !== undefined) {
      throw new Failure(`--database is for a dump; end the URL in /${flags.database}`, Exit.Usage);
    }
    return (target) => new Import(target, flags).run((context) => readRedis(redis, context));
  }
  // As a file's name it would be repeated, with its password.
  if (isRedisUrl(file ?? "")) throw new Failure("put --from before a Redis URL", Exit.Usage);
  if (file === undefined && process.stdin.isTTY) {
    throw new Failure("nothing to import; give a file, a pipe or --from", Exit.Usage);
  }
  return (target) =>
    withInputFile(file ?? "-", (input) => {
      const format = flags.format ?? formatOf(file ?? "", input);
      if (format === "rdb") {
        const keyspace = namesKeyspace || flags.database !== undefined ? flags.keyspace : undefined;
        return new DumpImport({ ...flags, keyspace }).run(input);
      }
      if (flags.database !== undefined) throw new Failure("--database is for a dump", Exit.Usage);
      const open = (context: SourceContext) => readFile(input.bytes, { ...flags, format }, context);
      return new Import(target, flags).run(open);
    });
}

/** Undefined where the text decides. */
function formatOf(name: string, { head }: InputFile): ImportFlags["format"] {
  if (rdbVersionOf(head) !== null || /\.rdb$/i.test(name)) return "rdb";
  return /\.(jsonl?|ndjson)$/i.test(name) ? "jsonl" : undefined;
}

class Import {
  readonly #target: Target;
  readonly #flags: ImportFlags;
  readonly #tally = new TransferTally();
  #batch: Transferred[] = [];
  #batchBytes = 0;
  #batchItems = 0;
  /** The last batch, which is stored while the next is read. */
  #storing = Promise.resolve();
  #expiredCount = 0;
  #badCount = 0;

  constructor(target: Target, flags: ImportFlags) {
    this.#target = target;
    this.#flags = flags;
  }

  async run(open: (context: SourceContext) => Source): Promise<void> {
    const { dryRun, keyspace } = this.#flags;
    const source = open({ nowMs: () => this.#target.nowMs, note: (text) => this.#note(text) });
    try {
      try {
        for await (const items of source) await this.#take(items);
      } finally {
        // All that came before a bad line is stored, wherever the batch happened to end.
        await this.#store();
        await this.#storing;
      }
    } catch (error) {
      throw stoppedAfter(error, `${this.#tally}`);
    } finally {
      this.#tally.clear();
    }
    if (this.#expiredCount > 0) this.#note(`skipped ${counted(this.#expiredCount, "expired key")}`);
    await note(
      dryRun
        ? `Read ${this.#tally}, and stored nothing.`
        : `Imported ${this.#tally} into keyspace ${printable(keyspace)}.`,
    );
    if (this.#badCount > 0) {
      throw new Failure(`skipped ${counted(this.#badCount, "bad record")}`, Exit.CheckFailed);
    }
  }

  async #take(items: (Transferred | BadInput)[]): Promise<void> {
    const { nowMs } = this.#target;
    for (const item of items) {
      if (item instanceof BadInput) this.#reject(item);
      else if (item.expiresAtMs === 0 || item.expiresAtMs > nowMs) this.#add(item);
      else {
        this.#expiredCount++;
        if (isPart(item) && item.part > 1) this.#add({ ...item, items: [], end: "cancelled" });
      }
      const isFull = this.#batch.length >= BATCH_KEYS || this.#batchBytes >= BATCH_BYTES ||
        this.#batchItems >= BATCH_ITEMS;
      if (isFull) await this.#store();
    }
  }

  #add(entry: Transferred): void {
    this.#batch.push(entry);
    this.#batchBytes += byteCountOf(entry);
    if (isPart(entry)) this.#batchItems += entry.items.length + entry.pending.length;
  }

  async #store(): Promise<void> {
    await this.#storing;
    const batch = this.#batch;
    this.#batch = [];
    this.#batchBytes = this.#batchItems = 0;
    this.#storing = this.#target.write(batch).then((refusals) => {
      const refused = new Set(refusals.map(({ entry }) => entry));
      this.#tally.add(batch.filter((entry) => !refused.has(entry)));
      for (const refusal of refusals) this.#refused(refusal);
    });
    // Its failure is thrown where it is next awaited.
    this.#storing.catch(() => {});
  }

  #refused(refusal: RefusedEntry): void {
    if (refusal.code === "reported") return;
    const { entry, code } = refusal;
    const key = quoteKey(entry.key);
    const what = isPart(entry)
      ? `the ${entry.type} ${key} is not imported, since it`
      : `the value of ${key} has ${counted(entry.value.length, "byte")}, which`;
    const fault = new BadInput(`${what} ${causeOf(refusal)}`, entry.line);
    const isLarge = isPart(entry) ? entry.part > 1 : entry.value.length > SMALL_VALUE_BYTES;
    const mayGoOn = this.#flags.skipBad && isLarge;
    if (code === "out-of-memory" && !mayGoOn) throw new Failure(fault.message, Exit.Cluster);
    this.#reject(fault);
  }

  #reject(fault: BadInput): void {
    if (!this.#flags.skipBad) throw fault;
    this.#badCount++;
    this.#note(fault.message);
  }

  #note(text: string): void {
    this.#tally.clear();
    note(`weft: ${printable(text)}`);
  }
}
