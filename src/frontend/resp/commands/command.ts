/** A local command is answered by this node, at once or by a job. All others run on a partition. */
import type { RespReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import {
  type Command,
  type CommandSpec,
  type KeyPositions,
  NO_KEYS,
} from "../../../commands/mod.ts";
import { Access } from "../../access.ts";
import type { RespClient } from "../client/client.ts";
import type { QueuedRole, Transaction } from "../client/transaction.ts";
import type { RespJob } from "./job.ts";

export type LocalHandler = (client: RespClient, words: Words) => RespReply | RespJob | Transaction;

export interface LocalTraits {
  /** The right that it needs to the connection's keyspace. */
  access: Access;
  /** Whether it is allowed before logging in. */
  anonymous: boolean;
  inMulti: "refused" | "runs" | QueuedRole;
  /** For one that is `early`: the part of it that later commands depend on, if the whole can be slow. */
  runEarly: ((client: RespClient, words: Words) => void) | null;
  /** It does not depend on earlier requests, so the pipeline need not empty first. */
  pipelined: boolean;
  /** It writes, but has nothing to do in a database that does not exist. */
  onlyDeletes: boolean;
  /** Its part in publish and subscribe. `use` needs to know every node's subscriptions. */
  pubsub: "subscription" | "use" | null;
  keys: KeyPositions;
  subcommands: LocalCommand[];
}

export interface LocalCommand extends Readonly<LocalTraits>, CommandSpec {
  readonly run: LocalHandler;
}

export type RespCommand = Command | LocalCommand;

export function local(
  name: string,
  arity: number,
  run: LocalHandler,
  traits: Partial<LocalTraits> = {},
): LocalCommand {
  return {
    name,
    arity,
    run,
    access: Access.None,
    anonymous: false,
    inMulti: "queued",
    runEarly: null,
    pipelined: false,
    onlyDeletes: false,
    pubsub: null,
    keys: NO_KEYS,
    subcommands: [],
    ...traits,
  };
}
