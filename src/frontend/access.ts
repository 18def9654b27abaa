/** What a connection may do. `src/io/credentials.ts` decides that from the secret it presents. */
import { Access } from "../commands/mod.ts";
import { EVERY_KEYSPACE } from "../pubsub/mod.ts";

export { Access, EVERY_KEYSPACE };

export interface Rights {
  /** Of the secret that gave them. It is the same on all nodes of a server. */
  readonly id: number;
  /** Whether it may learn the map, the status and the statistics. */
  readonly isKnown: boolean;
  /** Whether it may stop nodes and change keyspaces. */
  readonly isAdmin: boolean;
  /** The names that it has any right to. */
  readonly keyspaces: readonly string[];
  /** Ask once for each keyspace that a connection turns to, not once for each request. */
  access(keyspace: string): Access;
}

export interface Gate {
  /** The rights of a connection that has presented no secret. */
  readonly anonymous: Rights;
  /** Null if the secret is wrong. A gate that asks for no secret takes any. */
  login(secret: Uint8Array): Rights | null;
}

export const ALL_RIGHTS: Rights = {
  id: 1,
  isKnown: true,
  isAdmin: true,
  keyspaces: [EVERY_KEYSPACE],
  access: () => Access.Write,
};
export const NO_RIGHTS: Rights = {
  id: 0,
  isKnown: false,
  isAdmin: false,
  keyspaces: [],
  access: () => Access.None,
};
export const OPEN_GATE: Gate = { anonymous: ALL_RIGHTS, login: () => ALL_RIGHTS };
