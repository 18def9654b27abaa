/** Who an X253 connection is, and which keyspace it has turned to. */
import { Status } from "../../../protocol/operation.ts";
import { ErrorCode } from "../../../protocol/x253.ts";
import { type ClusterMap, findKeyspace } from "../../placement/map.ts";
import { type PublicKeyspace, publicMapOf } from "../../placement/public_map.ts";
import { Access, type Rights } from "../access.ts";
import { RefusedRequest, type X253Context } from "./context.ts";

export const LOGIN_NEEDED = "not applied: this server needs a secret; send Auth first";

export class SessionAccess {
  readonly #context: X253Context;
  #rights: Rights;
  #name = "default";
  /** The keyspace last looked up, and what may be done with it, while `#map` is current. */
  #map: ClusterMap | null = null;
  #keyspace: PublicKeyspace | undefined;
  #access: Access = Access.None;

  constructor(context: X253Context) {
    this.#context = context;
    this.#rights = context.gate.anonymous;
  }

  get rights(): Rights {
    return this.#rights;
  }

  login(secret: Uint8Array): boolean {
    const rights = this.#context.gate.login(secret);
    if (rights !== null) this.#rights = rights;
    this.#map = null;
    return rights !== null;
  }

  /** A refused name holds too, or the frames pipelined behind it would go to the wrong keyspace. */
  use(name: string): void {
    this.#name = name;
    this.current(Access.Read);
  }

  /** The keyspace named by Use. */
  current(needed: Access): PublicKeyspace {
    const map = this.map();
    if (map !== this.#map || this.#keyspace?.name !== this.#name) {
      this.#turnTo(map, findKeyspace(publicMapOf(map), this.#name));
    }
    if (this.#keyspace !== undefined) return this.#permitted(this.#keyspace, needed);
    const message = `not applied: there is no keyspace ${JSON.stringify(this.#name)}`;
    throw new RefusedRequest(Status.NoKeyspace, `${message}; see \`weft keyspace list\``);
  }

  /** What may be done with the keyspace that has this id. It is at least `needed`. */
  accessTo(id: number, needed: Access): Access {
    this.keyspaceWith(id, needed);
    return this.#access;
  }

  keyspaceWith(id: number, needed: Access): PublicKeyspace {
    const map = this.map();
    if (map !== this.#map || this.#keyspace?.id !== id) this.#turnTo(map, withId(map, id));
    if (this.#keyspace === undefined) {
      // The client may have the id from a newer map than ours.
      throw id >= map.nextId
        ? new RefusedRequest(
          Status.Unavailable,
          "not applied: this node has yet to hear of the keyspace",
        )
        : new RefusedRequest(Status.NoKeyspace, "not applied: the keyspace has been dropped");
    }
    return this.#permitted(this.#keyspace, needed);
  }

  map(): ClusterMap {
    const { map } = this.#context.directory;
    if (map !== null) return map;
    throw new RefusedRequest(
      Status.Unavailable,
      "not applied: this server has no map of a cluster yet",
    );
  }

  requireAdmin(): void {
    if (this.#rights.isAdmin) return;
    throw new RefusedRequest(ErrorCode.Denied, "not applied: this needs the admin secret");
  }

  #turnTo(map: ClusterMap, keyspace: PublicKeyspace | undefined): void {
    this.#map = map;
    this.#keyspace = keyspace;
    this.#access = keyspace === undefined ? Access.None : this.#rights.access(keyspace.name);
  }

  #permitted(keyspace: PublicKeyspace, needed: Access): PublicKeyspace {
    if (this.#access >= needed) return keyspace;
    const verb = needed === Access.Write ? "write to" : "read";
    const message = `not applied: this secret may not ${verb} keyspace ${keyspace.name}`;
    throw new RefusedRequest(ErrorCode.Denied, message);
  }
}

function withId(map: ClusterMap, id: number): PublicKeyspace | undefined {
  return publicMapOf(map).keyspaces.find((keyspace) => keyspace.id === id);
}
