/** What the client commands share: `--server`, `--keyspace`, and the client's errors as failures. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { AdminCommand, AdminCommands, AdminResult } from "../../protocol/admin.ts";
import { Admin } from "../client/admin.ts";
import { type Client, connect, WeftError } from "../client/mod.ts";
import { splitAddress } from "../client/options.ts";
import { Exit, Failure } from "./failure.ts";

export interface ServerFlags {
  server: string;
}

export interface KeyspaceFlags extends ServerFlags {
  keyspace: string;
}

export function address(text: string): string {
  if (splitAddress(text) !== null) return text;
  throw new InvalidArgumentError("Give HOST:PORT, such as 127.0.0.1:1600");
}

export function serverOption(): Option {
  return new Option("--server <host:port>", "any node or coordinator")
    .default("127.0.0.1:1600").argParser(address);
}

export function withKeyspaceOptions(command: Command): Command {
  return command.option("--keyspace <name>", "the keyspace to use", "default")
    .addOption(serverOption());
}

export async function administer<C extends AdminCommand>(
  { server }: ServerFlags,
  command: C,
  parameters: AdminCommands[C][0],
  timeoutMs?: number,
): Promise<AdminResult<C>> {
  try {
    return await new Admin(server).send(command, parameters, { timeoutMs });
  } catch (error) {
    throw asFailure(error);
  }
}

export async function withClient<T>(
  { server, keyspace }: KeyspaceFlags,
  use: (client: Client) => Promise<T>,
): Promise<T> {
  let client: Client | undefined;
  try {
    client = await connect({ servers: [server], keyspace });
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
  if (code === "no-keyspace") {
    return new Failure(`${reason}; \`weft keyspace create\` makes one`, Exit.Usage);
  }
  if (code === "invalid") return new Failure(reason, Exit.Usage);
  return new Failure(message, code === "too-large" ? Exit.Usage : Exit.Cluster);
}
