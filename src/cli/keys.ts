/** The commands on single keys: put, get, del, expire and ttl. */
import { Buffer, isUtf8 } from "node:buffer";
import process from "node:process";
import { buffer } from "node:stream/consumers";
import { Command } from "commander";
import { KEY_BYTES_MAX } from "../../protocol/operation.ts";
import { type Client, WeftError } from "../client/mod.ts";
import { duration } from "./base/arguments.ts";
import { Exit, Failure } from "./base/failure.ts";
import { counted } from "./base/format.ts";
import { note, print, printable, write } from "./base/output.ts";
import { type KeyspaceFlags, withClient, withKeyspaceOptions } from "./common/cluster.ts";

const TIME = "a time with its unit, such as 500ms, 30s, 10m, 2h or 7d";

export function putCommand(): Command {
  return withKeyspaceOptions(new Command("put"))
    .description("store a value under a key")
    .argument("<key>")
    .argument("[value]", "without it, standard input is stored")
    .option("--ttl <time>", `make the key expire: ${TIME}`, duration)
    .addHelpText(
      "after",
      `
Examples:
  weft put greeting hello
  weft put session:7 active --ttl 30m
  weft put photo --keyspace media < photo.jpg
  weft put -- balance -5`,
    )
    .action(async (key, value: string | undefined, flags: KeyspaceFlags & { ttl?: number }) => {
      checkKey(key);
      await withClient(flags, async (client) => {
        await client.put(key, value ?? await readInput(), { ttlMs: flags.ttl });
      });
    });
}

export function getCommand(): Command {
  return withKeyspaceOptions(new Command("get"))
    .description("print a key's value")
    .argument("<key>")
    .addHelpText(
      "after",
      `
A pipe or a file gets the exact bytes. A terminal gets text, with control characters escaped.
Exits 1 if the key is absent, and 2 if it holds a collection.

Examples:
  weft get greeting
  weft get photo --keyspace media > photo.jpg`,
    )
    .action(async (key: string, flags: KeyspaceFlags) => {
      checkKey(key);
      const value = await withClient(flags, (client) => getString(client, key));
      if (value === null) throw notFound(key, flags);
      await write(process.stdout.isTTY ? forTerminal(value) : value);
    });
}

export function delCommand(): Command {
  return withKeyspaceOptions(new Command("del"))
    .description("delete keys")
    .argument("<key...>")
    .addHelpText(
      "after",
      `
Deletes all that exist, and exits 1 if any did not.

Examples:
  weft del greeting
  weft del a b c --keyspace media`,
    )
    .action(async (given: string[], flags: KeyspaceFlags) => {
      const keys = [...new Set(given)];
      keys.forEach(checkKey);
      const deleted = await withClient(flags, (client) => client.deleteMany(keys));
      if (deleted === keys.length) return;
      if (keys.length === 1) throw notFound(keys[0], flags);
      const absent = `${keys.length - deleted} of the ${keys.length} keys`;
      throw new Failure(`${absent} did not exist; deleted ${deleted}`, Exit.CheckFailed);
    });
}

export function expireCommand(): Command {
  return withKeyspaceOptions(new Command("expire"))
    .description("set or remove a key's expiry")
    .argument("<key>")
    .argument("<time>", `${TIME}; or never`, (text) => text === "never" ? Infinity : duration(text))
    .addHelpText(
      "after",
      `
Exits 1 if the key is absent.

Examples:
  weft expire session:7 10m
  weft expire session:7 never`,
    )
    .action(async (key: string, ttlMs: number, flags: KeyspaceFlags) => {
      checkKey(key);
      const found = await withClient(
        flags,
        (client) => ttlMs === Infinity ? client.persist(key) : client.expire(key, ttlMs),
      );
      if (!found) throw notFound(key, flags);
    });
}

export function ttlCommand(): Command {
  return withKeyspaceOptions(new Command("ttl"))
    .description("print how long a key has left")
    .argument("<key>")
    .addHelpText(
      "after",
      `
Prints seconds, such as 29.982s, or "never". Exits 1 if the key is absent.

Examples:
  weft ttl session:7`,
    )
    .action(async (key: string, flags: KeyspaceFlags) => {
      checkKey(key);
      const ttlMs = await withClient(flags, (client) => client.ttl(key));
      if (ttlMs === null) throw notFound(key, flags);
      await print(ttlMs === Infinity ? "never" : `${ttlMs / 1000}s`);
    });
}

async function getString(client: Client, key: string): Promise<Uint8Array | null> {
  try {
    return await client.get(key);
  } catch (error) {
    if (!(error instanceof WeftError) || error.code !== "wrong-type") throw error;
    const type = await client.call("TYPE", key);
    throw new Failure(
      `wrong type: key "${key}" holds a ${type}, not a string; ` +
        "read it with a Redis client, the library's `call` or `weft export`",
      Exit.Usage,
    );
  }
}

function checkKey(key: string): void {
  const byteCount = Buffer.byteLength(key);
  if (byteCount <= KEY_BYTES_MAX) return;
  throw new Failure(`the key has ${byteCount} bytes; use at most ${KEY_BYTES_MAX}`, Exit.Usage);
}

function notFound(key: string, { keyspace }: KeyspaceFlags): Failure {
  return new Failure(`key "${key}" not found in keyspace ${keyspace}`, Exit.CheckFailed);
}

async function readInput(): Promise<Uint8Array> {
  if (process.stdin.isTTY) await note("Type the value, and end it with Ctrl-D.");
  return await buffer(process.stdin);
}

export function forTerminal(value: Uint8Array): string {
  if (!isUtf8(value)) {
    return `(${counted(value.length, "byte")} of binary data; redirect the output to keep them)\n`;
  }
  const text = new TextDecoder().decode(value).replace(/[^\n\t]+/g, printable);
  return text.endsWith("\n") ? text : `${text}\n`;
}
