/**
 * What the client commands share: the flags that say how to reach a cluster, and the client's errors
 * as failures.
 */
import process from "node:process";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { AdminCommand, AdminCommands, AdminResult } from "../../../protocol/admin.ts";
import { splitAddress } from "../../base/address.ts";
import { Admin } from "../../client/admin.ts";
import { credentialsOf } from "../../client/credentials.ts";
import { type Client, connect, type SecurityOptions, WeftError } from "../../client/mod.ts";
import { Exit, Failure } from "../base/failure.ts";
import { readSecretLine, readText } from "../settings/user_file.ts";

export interface SecurityFlags {
  secretFile?: string;
  tls?: boolean;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
  tlsServername?: string;
}

export interface ServerFlags extends SecurityFlags {
  server: string;
}

export interface KeyspaceFlags extends ServerFlags {
  keyspace: string;
}

export const DEFAULT_SERVER = "127.0.0.1:1600";

export function address(text: string): string {
  if (splitAddress(text) !== null) return text;
  throw new InvalidArgumentError("Give HOST:PORT, such as 127.0.0.1:1600");
}

function serverOption(): Option {
  return new Option("--server <host:port>", "any node or coordinator")
    .default(DEFAULT_SERVER).argParser(address);
}

export function withSecurityOptions(command: Command): Command {
  const options = [
    new Option("--secret-file <path>", "holds the secret (or set WEFT_SECRET or WEFT_SECRET_FILE)"),
    new Option("--tls", "use TLS, as each flag below implies (or set WEFT_TLS=1)"),
    new Option("--tls-ca <path>", "the authorities to trust (default: the system's)").env(
      "WEFT_TLS_CA",
    ),
    new Option("--tls-cert <path>", "a certificate to present").env("WEFT_TLS_CERT"),
    new Option("--tls-key <path>", "its key").env("WEFT_TLS_KEY"),
    new Option("--tls-servername <name>", "the name in the servers' certificates")
      .env("WEFT_TLS_SERVERNAME"),
  ];
  for (const option of options) command.addOption(option.helpGroup("Security:"));
  return command;
}

export function withServerOptions(command: Command): Command {
  return withSecurityOptions(command.addOption(serverOption()));
}

export function withKeyspaceOptions(command: Command): Command {
  return withServerOptions(command.option("--keyspace <name>", "the keyspace to use", "default"));
}

/** The options of `connect` and `Admin` that the flags and the environment ask for. */
export function securityOf(flags: SecurityFlags): SecurityOptions {
  const { secretFile, tlsCa, tlsCert, tlsKey, tlsServername } = flags;
  if (!tlsCert !== !tlsKey) throw new Failure("give --tls-cert and --tls-key together", Exit.Usage);
  const secret = secretOf(secretFile);
  const tls = {
    ca: readPem("--tls-ca", tlsCa),
    cert: readPem("--tls-cert", tlsCert),
    key: readPem("--tls-key", tlsKey),
    servername: tlsServername || undefined,
  };
  const usesTls = flags.tls || /^(1|true)$/.test(process.env.WEFT_TLS ?? "") ||
    Object.values(tls).some(Boolean);
  try {
    credentialsOf({ tls: usesTls && tls });
  } catch (error) {
    const { message } = (error as Error).cause as Error;
    throw new Failure(`the files of the --tls flags cannot be used (${message})`, Exit.Usage);
  }
  return { secret, tls: usesTls && tls };
}

function secretOf(path: string | undefined): string | undefined {
  if (path !== undefined) return readSecretLine(path, "--secret-file");
  const { WEFT_SECRET: secret, WEFT_SECRET_FILE: file } = process.env;
  return secret || (file ? readSecretLine(file, "WEFT_SECRET_FILE") : undefined);
}

function readPem(flag: string, path: string | undefined): string | undefined {
  if (!path) return undefined;
  const text = readText(path, flag);
  if (text.includes("-----BEGIN ")) return text;
  throw new Failure(`${flag} ${path} is not a PEM file`, Exit.Usage);
}

export async function administer<C extends AdminCommand>(
  flags: ServerFlags,
  command: C,
  parameters: AdminCommands[C][0],
  timeoutMs?: number,
): Promise<AdminResult<C>> {
  try {
    return await new Admin(flags.server, securityOf(flags)).send(command, parameters, {
      timeoutMs,
    });
  } catch (error) {
    throw asFailure(error);
  }
}

export async function withClient<T>(
  flags: KeyspaceFlags,
  use: (client: Client) => Promise<T>,
): Promise<T> {
  let client: Client | undefined;
  try {
    client = await connect({
      servers: [flags.server],
      keyspace: flags.keyspace,
      ...securityOf(flags),
    });
    return await use(client);
  } catch (error) {
    throw asFailure(error);
  } finally {
    await client?.close();
  }
}

/** Adds the fix that suits a command line, and picks the exit code. */
export function asFailure(error: unknown): unknown {
  if (!(error instanceof WeftError)) return error;
  const { code, reason, message } = error;
  if (code === "unreachable") {
    const fix = error.outcome === "unknown"
      ? "see `weft status` for whether the command took effect"
      : "start one with `weft dev` or `weft serve`, or name another with --server";
    return new Failure(`${reason}; ${fix}`, Exit.Cluster);
  }
  if (code === "denied") {
    const fix = "give a secret that allows this, in WEFT_SECRET or with --secret-file";
    return new Failure(`${reason}; ${fix}`, Exit.Cluster);
  }
  if (code === "no-keyspace") {
    return new Failure(`${reason}; \`weft keyspace create\` makes one`, Exit.Usage);
  }
  if (code === "invalid") return new Failure(reason, Exit.Usage);
  return new Failure(message, code === "too-large" ? Exit.Usage : Exit.Cluster);
}
