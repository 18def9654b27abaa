/** The flags that say how to reach a Redis. No message repeats the URL or a password. */
import process from "node:process";
import { type Command, Option } from "commander";
import { BadInput, hasPassword, parseRedisUrl, type RedisOptions } from "../../transfer/mod.ts";
import { readCertificates } from "../server/security.ts";
import { readText, usage } from "../settings/user_file.ts";

export interface RedisFlags {
  from?: string;
  match?: string;
  fromPasswordFile?: string;
  fromTlsCa?: string;
  fromTlsCert?: string;
  fromTlsKey?: string;
  fromTlsServername?: string;
}

const IMPORT_HELP = {
  from: "copy keys from redis[s]://[USER:PASSWORD@]HOST[:PORT][/DB]",
  match: "copy only the keys that match, such as 'session:*'",
};

function optionsWith({ from, match } = IMPORT_HELP): Option[] {
  return [
    ["--from <url>", from],
    ["--match <pattern>", match],
    ["--from-password-file <path>", "holds the password (or set WEFT_FROM_PASSWORD)"],
    ["--from-tls-ca <path>", "the authorities to trust (default: the system's)"],
    ["--from-tls-cert <path>", "a certificate to present"],
    ["--from-tls-key <path>", "its key"],
    ["--from-tls-servername <name>", "the name in Redis's certificate (default: the URL's host)"],
  ].map(([flags, help]) => new Option(flags, help).helpGroup("Redis:"));
}

export function withRedisOptions(command: Command, help = IMPORT_HELP): Command {
  for (const option of optionsWith(help)) command.addOption(option);
  return command;
}

/** Null without `--from`. */
export function redisOptionsOf(flags: RedisFlags): RedisOptions | null {
  const given = optionsWith().filter((option) => option.attributeName() in flags)
    .map((option) => option.long as string);
  if (flags.from === undefined) {
    if (given.length > 0) throw usage(`${given[0]} needs --from`);
    return null;
  }
  const url = parseUrl(flags.from);
  const tlsFlag = given.find((name) => name.startsWith("--from-tls"));
  if (tlsFlag !== undefined && !url.usesTls) throw usage(`${tlsFlag} needs a rediss:// URL`);
  const paths = { ca: flags.fromTlsCa, cert: flags.fromTlsCert, key: flags.fromTlsKey };
  const tls = { ...readCertificates("--from-tls", paths), servername: flags.fromTlsServername };
  const variable = hasPassword(url) ? undefined : process.env.WEFT_FROM_PASSWORD || undefined;
  const path = flags.fromPasswordFile;
  return {
    url,
    tls,
    password: path === undefined ? variable : readPassword(path),
    match: flags.match,
  };
}

function parseUrl(text: string): RedisOptions["url"] {
  try {
    return parseRedisUrl(text);
  } catch (error) {
    throw error instanceof BadInput ? usage(error.message) : error;
  }
}

/** Spaces may be part of it, and the line's end is not. */
function readPassword(path: string): string {
  const password = readText(path, "--from-password-file").replace(/\n+$/, "");
  if (password === "") throw usage(`--from-password-file ${JSON.stringify(path)} is empty`);
  return password;
}
