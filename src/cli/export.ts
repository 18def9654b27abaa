/** `weft export`: a keyspace as JSON Lines, in a file or on standard output. */
import { open, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname } from "node:path";
import process from "node:process";
import { Command } from "commander";
import { syncFolder } from "../io/os/folders.ts";
import { formatLines, KeyspaceClient } from "../transfer/mod.ts";
import { Exit, Failure } from "./base/failure.ts";
import { asFailure, type KeyspaceFlags, securityOf, withKeyspaceOptions } from "./cluster.ts";
import { note, printable, write } from "./output.ts";
import { TransferTally } from "./tally.ts";

type Write = (text: string) => Promise<void>;

export function exportCommand(): Command {
  return withKeyspaceOptions(new Command("export"))
    .description("write a keyspace's keys of every type, with their expiry, as JSON Lines")
    .argument("[file]", "where to write; - is standard output", "-")
    .addHelpText(
      "after",
      `
Writes go on meanwhile, so an export is not a snapshot: each string is as it was at some moment,
and a large collection is read in pages.

Examples:
  weft export backup.jsonl
  weft export --keyspace media | gzip > media.jsonl.gz
  weft export --keyspace old | weft import --keyspace new`,
    )
    .action(async (file: string, flags: KeyspaceFlags) => {
      const tally = new TransferTally();
      const warn = (text: string) => {
        tally.clear();
        note(`weft: ${printable(text)}`);
      };
      let keyspace: KeyspaceClient | undefined;
      try {
        const source = keyspace = await KeyspaceClient.open(
          flags.server,
          flags.keyspace,
          securityOf(flags),
        );
        const copy = async (write: Write) => {
          for await (const entries of source.read(warn)) {
            for (const text of formatLines(entries)) await write(text);
            tally.add(entries);
          }
        };
        await (file === "-" ? copy(write) : writeWhole(file, copy));
      } catch (error) {
        throw asFailure(error);
      } finally {
        tally.clear();
        await keyspace?.close();
      }
      await note(`Exported ${tally} from keyspace ${printable(flags.keyspace)}.`);
    });
}

/** Replaces the file only with a complete export, so that a failure keeps the last good one. */
async function writeWhole(file: string, produce: (write: Write) => Promise<void>): Promise<void> {
  const unwritable = (error: Error): never => {
    throw new Failure(`cannot write ${file} (${error.message})`, Exit.Usage);
  };
  const old = await stat(file).catch(() => null);
  // A pipe or a device is written as it is.
  const isInPlace = old !== null && !old.isFile();
  const target = old?.isFile() ? await realpath(file) : file;
  const draft = isInPlace ? file : `${target}.${process.pid}.partial`;
  const handle = await open(draft, "w", old?.mode).catch(unwritable);
  try {
    await produce((text) => handle.writeFile(text).catch(unwritable));
    if (isInPlace) return;
    await handle.sync().catch(unwritable);
    await rename(draft, target).catch(unwritable);
    await syncFolder(dirname(target));
  } finally {
    await handle.close();
    if (!isInPlace) await rm(draft, { force: true });
  }
}
