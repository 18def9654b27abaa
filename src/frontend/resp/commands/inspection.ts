/** What the commands that describe or change the server have in common. */
import type { KeyspaceSettings, PersistMode } from "../../../../protocol/admin.ts";
import { PATTERN_BYTES_MAX } from "../../../../protocol/operation.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { CommandError } from "../../../commands/mod.ts";
import { findKeyspace } from "../../../placement/map.ts";
import type { PublicKeyspace } from "../../../placement/public_map.ts";
import { DEFAULT_KEYSPACE, type RespClient } from "../client/client.ts";

/** Clients choose their commands by it. */
export const REDIS_VERSION = "7.0.0";

/** INFO and CONFIG look at no more arguments than this. */
export const NAMES_MAX = 64;

export type InfoFields = Record<string, string | number>;

export function modeOf({ context }: RespClient): string {
  return context.respRedirect ? "cluster" : "standalone";
}

export function linesOf(fields: InfoFields): string {
  return Object.entries(fields).map(([name, value]) => `${name}:${value}\r\n`).join("");
}

export function namesIn(words: Words, from: number): string[] {
  return Array.from(
    { length: Math.min(words.count - from, NAMES_MAX) },
    (_, index) => words.text(from + index, PATTERN_BYTES_MAX).toLowerCase(),
  );
}

export function requireKnown({ rights }: RespClient): void {
  if (!rights.isKnown) throw new CommandError("NOPERM this user may not inspect the cluster");
}

export function requireAdmin({ rights, commandName }: RespClient): void {
  if (!rights.isAdmin) throw new CommandError(`NOPERM '${commandName}' needs the admin secret`);
}

/**
 * The keyspace whose settings apply to the connection. Undefined before the node has joined, when INFO must
 * answer all the same.
 */
function keyspaceOf(client: RespClient): PublicKeyspace | undefined {
  const { publicMap: map } = client.context.service;
  const name = client.lacksDatabase() ? DEFAULT_KEYSPACE : client.keyspaceName;
  return map === null ? undefined : findKeyspace(map, name);
}

export function settingsOf(client: RespClient): KeyspaceSettings | undefined {
  return keyspaceOf(client)?.goal;
}

export function policyOf(keyspace: KeyspaceSettings | undefined): string {
  return keyspace?.evict === "lru" ? "allkeys-lru" : "noeviction";
}

/** What holds for every key: during a reshape, the weaker of two modes. */
export function persistenceOf(client: RespClient): PersistMode {
  const modes = keyspaceOf(client)?.layouts.map(({ persist }) => persist) ?? ["off"];
  return modes.includes("off") ? "off" : modes.includes("async") ? "async" : "sync";
}
