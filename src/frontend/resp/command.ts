/** A local command is answered by this node, at once or by a job. Every other is a key command. */
import type { RespReply } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Access } from "../access.ts";
import type { RespClient } from "./client.ts";
import type { RespJob } from "./job.ts";
import type { KeyCommand } from "./key_command.ts";
import type { Transaction } from "./transaction.ts";

export type LocalHandler = (client: RespClient, words: Words) => RespReply | RespJob | Transaction;

export interface LocalTraits {
  /** The right that it needs to the connection's keyspace. */
  access: Access;
  /** Whether it is allowed before logging in. */
  anonymous: boolean;
  inMulti: "refused" | "queued" | "runs";
  /** It does not depend on earlier requests, so the pipeline need not empty first. */
  pipelined: boolean;
  /** All its arguments are keys. */
  takesKeys: boolean;
  subcommands: LocalCommand[];
}

export interface LocalCommand extends LocalTraits {
  /** A subcommand's is as in `client|id`. */
  readonly name: string;
  readonly arity: number;
  readonly run: LocalHandler;
}

export type RespCommand = KeyCommand | LocalCommand;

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
    inMulti: "refused",
    pipelined: false,
    takesKeys: false,
    subcommands: [],
    ...traits,
  };
}

export function fitsArity({ arity }: RespCommand, wordCount: number): boolean {
  return arity < 0 ? wordCount >= -arity : wordCount === arity;
}
