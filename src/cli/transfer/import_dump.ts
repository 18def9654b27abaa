/** `weft import FILE.rdb`: a dump of Redis or Valkey. */
import process from "node:process";
import { setFlagsFromString } from "node:v8";
import { RdbError } from "../../rdb/mod.ts";
import {
  BadInput,
  checkDump,
  describeOmission,
  type DumpTarget,
  formatLines,
  KeyspaceClient,
  keyspaceOfDatabase,
  LeftOut,
  loadDump,
  type OmissionKind,
  type RereadableBytes,
  skippedKeys,
  type Transferred,
} from "../../transfer/mod.ts";
import { Exit, Failure } from "../base/failure.ts";
import { counted } from "../base/format.ts";
import { note, printable, write } from "../base/output.ts";
import { securityOf, type ServerFlags } from "../common/cluster.ts";
import { stoppedAfter } from "./import_failure.ts";
import type { InputFile } from "./input_file.ts";
import { TransferTally } from "./tally.ts";

export interface DumpFlags extends ServerFlags {
  /** Absent if each database is to go to the keyspace with its number. */
  keyspace?: string;
  database?: number;
  skipBad?: boolean;
  dryRun?: boolean;
}

export class DumpImport {
  readonly #flags: DumpFlags;
  readonly #tally = new TransferTally();
  readonly #leftOut = new LeftOut();
  readonly #keyspaces = new Map<string, KeyspaceClient>();
  #printing: Promise<[]> = Promise.resolve([]);

  constructor(flags: DumpFlags) {
    this.#flags = flags;
  }

  async run({ bytes, rereadable }: InputFile): Promise<void> {
    const { dryRun, skipBad } = this.#flags;
    // The binary keeps a node's heap tight. Here that would mean a full collection every few megabytes.
    if (!("deno" in process.versions)) setFlagsFromString("--heap-growing-percent=300");
    const checked = skipBad ? null : rereadable;
    if (checked !== null) await check(checked);
    const pieces = bytes[Symbol.asyncIterator]();
    let hasMore: boolean;
    try {
      const rest = await loadDump(pieces, {
        byteCount: rereadable?.byteCount,
        skipsChecksum: checked !== null,
        leftOut: this.#leftOut,
        open: (database) => this.#open(database),
        onStored: (keyCount, byteCount) => this.#tally.count(keyCount, byteCount),
      });
      hasMore = rest.length > 0 || !(await pieces.next()).done;
    } catch (error) {
      throw this.#failureOf(error);
    } finally {
      this.#tally.clear();
      await Promise.all([...this.#keyspaces.values()].map((one) => one.close()));
      await pieces.return?.();
      this.#noteLeftOut();
    }
    if (hasMore) {
      this.#note("skipped what follows the dump's end, such as an append-only file's commands");
    }
    await note(dryRun ? `Read ${this.#tally}, and stored nothing.` : `Imported ${this.#stored}.`);
    if (hasMore || this.#leftOut.omissions.length > 0) {
      throw new Failure("some of the dump was left out, as noted above", Exit.CheckFailed);
    }
  }

  get #stored(): string {
    const names = [...this.#keyspaces.keys()].map(printable);
    if (names.length === 0) return `${this.#tally}`;
    return `${this.#tally} into ${names.length > 1 ? "keyspaces" : "keyspace"} ${names.join(", ")}`;
  }

  async #open(database: number): Promise<DumpTarget | OmissionKind | null> {
    const flags = this.#flags;
    const detail = `of database ${database}`;
    if (flags.database !== undefined && database !== flags.database) return null;
    if (flags.database === undefined && flags.keyspace !== undefined && database !== 0) {
      return skippedKeys(detail, `add --database ${database} for those`);
    }
    if (flags.dryRun) {
      if (database !== 0) this.#note(`the keys that follow are ${detail}`);
      return { nowMs: Date.now(), write: (entries) => this.#print(entries) };
    }
    const name = flags.keyspace ??
      await keyspaceOfDatabase(flags.server, securityOf(flags), database);
    if (name !== null) return this.#connect(name);
    const advice = `no keyspace has that number, so add --database ${database} --keyspace NAME`;
    return skippedKeys(detail, advice);
  }

  async #connect(name: string): Promise<KeyspaceClient> {
    const flags = this.#flags;
    const keyspace = this.#keyspaces.get(name) ??
      await KeyspaceClient.open(flags.server, name, securityOf(flags));
    this.#keyspaces.set(name, keyspace);
    return keyspace;
  }

  /** Batches overlap, and their lines must not. */
  #print(entries: Transferred[]): Promise<[]> {
    return this.#printing = this.#printing.then(async (): Promise<[]> => {
      for (const text of formatLines(entries)) await write(text);
      return [];
    });
  }

  #failureOf(error: unknown): Error {
    if (!(error instanceof RdbError)) return stoppedAfter(error, this.#stored);
    const doubt = this.#keyspaces.size > 0 ? ", which damage may have changed" : "";
    return stoppedAfter(new BadInput(describeFault(error)), this.#stored + doubt);
  }

  #noteLeftOut(): void {
    const { expiredKeyCount, expiredFieldCount, omissions } = this.#leftOut;
    if (expiredKeyCount > 0) this.#note(`skipped ${counted(expiredKeyCount, "expired key")}`);
    if (expiredFieldCount > 0) this.#note(`skipped ${counted(expiredFieldCount, "expired field")}`);
    for (const omission of omissions) this.#note(describeOmission(omission));
  }

  #note(text: string): void {
    this.#tally.clear();
    note(`weft: ${printable(text)}`);
  }
}

function describeFault({ offset, reason }: RdbError): string {
  return `cannot read the dump at byte ${offset}: ${reason}`;
}

async function check(file: RereadableBytes): Promise<void> {
  try {
    await checkDump(file);
  } catch (error) {
    if (!(error instanceof RdbError)) throw error;
    const advice = error.offset === 0 ? "" : "; --skip-bad stores what comes before that byte";
    throw new Failure(`${describeFault(error)}; nothing was stored${advice}`, Exit.Usage);
  }
}
