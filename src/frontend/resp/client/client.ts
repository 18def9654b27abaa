/** What a connection has chosen, and what follows from that under the node's present map. */
import { CommandError, type CommandSpec } from "../../../commands/mod.ts";
import { databaseName, isDatabaseName, keyspaceNumbered } from "../../../placement/databases.ts";
import { findKeyspace, groupOf, hasWholeBackups, type NodeEntry } from "../../../placement/map.ts";
import {
  partitionServing,
  type PublicKeyspace,
  type PublicMap,
  servingIndexOf,
  type ServingPartition,
} from "../../../placement/public_map.ts";
import type { ChannelScope } from "../../../pubsub/mod.ts";
import { Access, type Rights } from "../../access.ts";
import { scopeOf } from "../../publishing.ts";
import type { FrontendContext } from "../../session.ts";
import { firstIdOf } from "../../siblings.ts";
import { DatabaseWait } from "./databases.ts";
import { NOT_JOINED } from "./errors.ts";
import type { HeldOutput } from "./held_output.ts";
import type { Pushes } from "./pushes.ts";
import type { ReplyMute } from "./reply_mute.ts";
import { endpointOf, partitionsListedBy, routesOf, shownIdOf } from "./routes.ts";
import { Subscriber } from "./subscriber.ts";
import type { Transaction } from "./transaction.ts";
import type { Watch } from "./transaction_stage.ts";

export const DEFAULT_KEYSPACE = "default";

/** A blocking command that has not been answered. */
export interface Blocked {
  /** It has found nothing, and waits. */
  readonly isAsleep: boolean;
  /** Has it answer as at its timeout, or with an error. False if it is not asleep. */
  unblock(withError: boolean): boolean;
}

let lastId = 0;

export class RespClient {
  readonly id: number;
  readonly openedAtMs: number;
  /** Of RESP. */
  version = 2;
  name = "";
  library = { name: "", version: "" };
  rights: Rights;
  isLoggedIn = false;
  /** The name that it logged in with. */
  user = DEFAULT_KEYSPACE;
  /** Of its latest request, as in the table. Empty if that is not there. */
  commandName = "";
  /** CLIENT PAUSE is in force on its node. */
  isPaused = false;
  /** A database that does not exist has the name that it will get. */
  keyspaceName = DEFAULT_KEYSPACE;
  /** The number, from 1 to 15, that it follows instead of that name. Otherwise 0. */
  database = 0;
  /** To that keyspace. */
  access: Access = Access.None;
  readsEventually = false;
  transaction: Transaction | null = null;
  watches: Watch[] = [];
  isWatchLost = false;
  /** What a job has gathered for its reply, and has not sent. */
  replyBytes = 0;
  wantsToQuit = false;
  blocked: Blocked | null = null;
  /** The client has shut its side of the connection, which is also how one that has died looks. */
  hasEndedInput = false;
  isClosed = false;
  readonly databaseWait: DatabaseWait;
  readonly subscriber: Subscriber;
  /** It has subscribed at some time. Other connections' requests skip all checks for that. */
  mayBeSubscribed = false;
  /** By the right that they are for. They follow from `rights` and `keyspaceName`. */
  #scopes: ChannelScope[] = [];
  /** The map from which the fields below were derived. */
  #map: PublicMap | null = null;
  #keyspace: PublicKeyspace | null = null;
  #routes: NodeEntry[] = [];
  #shownId = 0;

  /** `wake` has its session look again at a request that is held. */
  constructor(
    readonly connection: HeldOutput,
    readonly pushes: Pushes,
    readonly mute: ReplyMute,
    readonly context: FrontendContext,
    readonly wake: () => void,
  ) {
    this.id = firstIdOf(context.siblings) + ++lastId;
    this.databaseWait = new DatabaseWait(context, wake);
    this.subscriber = new Subscriber(this, context.service.broker);
    this.openedAtMs = context.wallMs();
    this.rights = context.gate.anonymous;
    this.reset();
  }

  get keyspaceNumber(): number {
    const { publicMap: map } = this.context.service;
    return (map && findKeyspace(map, this.keyspaceName))?.number ?? this.database;
  }

  /** What is kept for the next EXEC. */
  get queuedBytes(): number {
    let bytes = this.transaction?.heldBytes ?? 0;
    for (const { key } of this.watches) bytes += key.length;
    return bytes;
  }

  /** RESP2 cannot tell a message from a reply, so it then allows only a few commands. */
  get isListening(): boolean {
    return this.version === 2 && this.subscriber.total > 0;
  }

  /** For a subscriber with `Access.Read`, and for a publisher with `Access.Write`. */
  scope(access: Access): ChannelScope {
    return this.#scopes[access] ??= scopeOf(this.rights, this.keyspaceName, access);
  }

  reset(): void {
    if (this.mayBeSubscribed) this.subscriber.removeAll(this.connection.receipt(true));
    this.version = 2;
    this.name = "";
    this.user = DEFAULT_KEYSPACE;
    this.mute.unmute();
    this.rights = this.context.gate.anonymous;
    this.isLoggedIn = this.rights.isKnown;
    this.readsEventually = false;
    this.endTransaction();
    this.select(DEFAULT_KEYSPACE);
  }

  endTransaction(): void {
    this.transaction?.unselect();
    this.transaction = null;
    this.watches = [];
    this.isWatchLost = false;
  }

  /** Call it also when `rights` have changed. */
  select(keyspaceName: string, database = 0): void {
    this.database = database;
    this.keyspaceName = keyspaceName;
    this.#scopes = [];
    this.access = this.rights.access(keyspaceName);
    this.#keyspace = null;
  }

  map(): PublicMap {
    const { service, service: { publicMap: map } } = this.context;
    if (map !== null) return map;
    service.traffic.addRefusal();
    throw new CommandError(NOT_JOINED);
  }

  keyspace(): PublicKeyspace {
    if (this.#keyspace !== null && this.#map === this.context.service.publicMap) {
      return this.#keyspace;
    }
    const map = this.map();
    const isByName = this.database === 0;
    const keyspace = isByName ? findKeyspace(map, this.keyspaceName) : this.#findDatabase(map);
    if (keyspace === undefined) {
      throw new CommandError(`ERR the keyspace '${this.keyspaceName}' does not exist`);
    }
    if (!isByName && this.access === Access.None) {
      throw new CommandError("NOPERM this user has no permissions to access the keyspace");
    }
    this.#map = map;
    this.#routes = this.context.respRedirect ? routesOf(map, keyspace) : [];
    if (this.#routes.length > 0) this.#shownId = shownIdOf(this.context);
    return this.#keyspace = keyspace;
  }

  /** Whether it has chosen a database that does not exist. It brings `access` up to date. */
  lacksDatabase(): boolean {
    if (this.database === 0) return false;
    const { publicMap: map, emptyKeyspace } = this.context.service;
    const known = this.#map === map ? this.#keyspace : null;
    return map !== null && (known ?? this.#findDatabase(map)) === emptyKeyspace;
  }

  checkAccess({ name, access }: CommandSpec): void {
    if (access <= this.access) return;
    throw new CommandError(
      `NOPERM this user has no permissions to run the '${name}' command ` +
        `in the keyspace '${this.keyspaceName}'`,
    );
  }

  /** Throws MOVED if this node redirects, and the slot is another's to serve. */
  checkRoute(slot: number, access: Access): void {
    const keyspace = this.keyspace();
    const routes = this.#routes;
    if (routes.length === 0) return;
    const node = routes[servingIndexOf(keyspace, slot)];
    if (node.id === this.#shownId) return;
    if (access === Access.Read && this.readsEventually && this.#hasCopy(keyspace, slot)) {
      return;
    }
    throw new CommandError(`MOVED ${slot} ${endpointOf(node)}`);
  }

  listedPartitions(): readonly ServingPartition[] {
    return partitionsListedBy(this.context, this.keyspace());
  }

  /** A keyspace with a name of its own is followed by that from then on, so its drop is an error. */
  #findDatabase(map: PublicMap): PublicKeyspace {
    const { emptyKeyspace } = this.context.service;
    const keyspace = keyspaceNumbered(map, this.database) ?? emptyKeyspace;
    const { access, transaction } = this;
    const name = databaseName(map, this.database);
    this.select(name, isDatabaseName(name) ? this.database : 0);
    if (transaction !== null && this.access < access) transaction.isSpoilt = true;
    // What was absent then counts as unchanged if it is absent still.
    for (const watch of this.watches) {
      if (watch.keyspace === emptyKeyspace.id) watch.keyspace = keyspace.id;
    }
    return keyspace;
  }

  #hasCopy(keyspace: PublicKeyspace, slot: number): boolean {
    const { id } = this.context.service;
    const { layout, partition } = partitionServing(keyspace, slot);
    return hasWholeBackups(layout) &&
      groupOf(layout, partition).backups.some(({ node, ready }) => ready && node === id);
  }
}
