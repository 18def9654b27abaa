/**
 * What lies between MULTI and EXEC. The keyed commands run first, as one `TransactionStage`. Then the replies are written
 * in order, and each local command runs at its place. Only one that changes what the later commands find,
 * such as FLUSHDB, ends a stage early.
 */
import type { Sink } from "../../../../protocol/bytes.ts";
import { type Result, Status, STEPS_MAX } from "../../../../protocol/operation.ts";
import { type RespWriter, writeNullArray } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { Command, CommandError } from "../../../commands/mod.ts";
import type { PublicKeyspace } from "../../../placement/public_map.ts";
import { spill } from "../../reply_pieces.ts";
import type { FrontendContext } from "../../session.ts";
import { errorOf } from "./errors.ts";
import { placementOf } from "./steps.ts";
import {
  type StagedCommand,
  type StagePart,
  TransactionStage,
  type Watch,
} from "./transaction_stage.ts";
import type { ValueTally } from "./value_tally.ts";

/** Keys, and commands without one, that a transaction may hold. */
const QUEUED_MAX = 4 * STEPS_MAX;
/** About what a queued key takes besides its request. */
const STEP_BYTES = 512;

/**
 * How a local command is queued. `early` is tried when it is queued too, since the keyed commands behind it
 * depend on it, as on SELECT. `splits` must run between the keyed commands before it and those behind it.
 * `surveys` reads a whole keyspace, and so runs before the keyed commands where that costs no atomicity.
 */
export type QueuedRole = "queued" | "early" | "splits" | "surveys";

export interface QueuedLocal {
  readonly inMulti: QueuedRole;
  /** Runs one that is `early`, without a reply. */
  run(words: Words): void;
}

/** What a transaction needs of its connection. */
interface TransactionClient {
  readonly connection: Sink;
  readonly context: FrontendContext;
  readonly version: number;
  readonly keyspaceName: string;
  readonly database: number;
  keyspace(): PublicKeyspace;
  select(keyspaceName: string, database: number): void;
  /** Throws unless the login may run it in the present keyspace. */
  checkAccess(command: Command): void;
}

/** A session, as its EXECs see it. */
export interface TransactionHost {
  readonly tally: ValueTally;
  writer(): RespWriter;
  /** Its result is to go to `take`. */
  submit(part: StagePart): void;
  /** Runs a local command. Its reply may come later. */
  run(words: Words): void;
  /** Sends what a step has published. */
  publish(result: Result): void;
}

interface Queued {
  readonly command: Command | QueuedLocal;
  readonly words: Words;
  /** Of a keyed command, once its stage is sealed. */
  staged?: StagedCommand;
}

export class Transaction {
  /** A command was refused, so EXEC will be. */
  isSpoilt = false;
  hasKeys = false;
  /** It reads a database that did not exist when the read was queued. */
  readsMissingDatabase = false;
  /** Its reply has begun and not ended. */
  isReplying = false;
  readonly #client: TransactionClient;
  readonly #queued: Queued[] = [];
  /** The one in hand, and the queued commands that it covers. */
  #stage: TransactionStage;
  #start = 0;
  #end = 0;
  #hasLocals = false;
  /** Takes back the SELECTs that have been tried. */
  #unselect: (() => void) | null = null;
  #size = 0;
  #requestBytes = 0;

  constructor(client: TransactionClient) {
    this.#client = client;
    this.#stage = new TransactionStage(client);
  }

  get heldBytes(): number {
    const { frameBytesMax } = this.#client.context.limits;
    const replyBytes = Math.min(this.#stage.replyBytes, frameBytesMax);
    return this.#size * STEP_BYTES + this.#requestBytes + replyBytes;
  }

  get parts(): StagePart[] {
    return this.#stage.parts;
  }

  /** Whether it keeps its place among the connection's other requests without waiting for them. */
  get isPipelined(): boolean {
    return !this.#hasLocals && this.parts.every(({ span }) => span === null);
  }

  /** Whether the stage in hand has all its results. */
  get isAnswered(): boolean {
    return this.#stage.isAnswered;
  }

  queue(command: Command | QueuedLocal, request: Words): void {
    if (this.isSpoilt) return;
    const client = this.#client;
    const { frameBytesMax } = client.context.limits;
    const isKeyed = command instanceof Command;
    this.#size += isKeyed && command.fold !== null ? (request.count - 1) / command.keys.step : 1;
    this.#requestBytes += request.byteCount;
    if (this.#size > QUEUED_MAX || this.#requestBytes > frameBytesMax) {
      throw new CommandError(
        `ERR a transaction may have ${QUEUED_MAX} keys and ${frameBytesMax} bytes`,
      );
    }
    const words = request.clone();
    if (isKeyed) placementOf(command, words, client.keyspace());
    else this.#tryEarly(command, words);
    this.hasKeys ||= isKeyed;
    this.#hasLocals ||= !isKeyed;
    this.#queued.push({ command, words });
  }

  /** Puts the connection back in the keyspace that it had before any queued SELECT. */
  unselect(): void {
    this.#unselect?.();
    this.#unselect = null;
  }

  /** Fills the stage in hand, or throws if that cannot be applied as promised. */
  seal(watches: Watch[] = []): void {
    const client = this.#client;
    const { publicMap: map, emptyKeyspace } = client.context.service;
    const stage = this.#stage;
    let isEmpty = watches.length === 0;
    for (this.#start = this.#end; this.#end < this.#queued.length;) {
      const queued = this.#queued[this.#end++];
      const { command, words } = queued;
      if (command instanceof Command) {
        queued.staged = this.#stageCommand(command, words);
        isEmpty = false;
      } else if (command.inMulti === "splits" || command.inMulti === "surveys" && isEmpty) break;
      else this.#tryEarly(command, words);
    }
    this.unselect();
    stage.seal(
      watches.map((watch) => {
        const keyspace = [...map?.keyspaces ?? [], emptyKeyspace].find(({ id }) =>
          id === watch.keyspace
        );
        if (keyspace === undefined) throw new CommandError(errorOf(Status.NoKeyspace));
        return { watch, keyspace };
      }),
      emptyKeyspace,
    );
  }

  /** Takes the result of the next part, and says whether that was the stage's last. */
  take(result: Result): boolean {
    return this.#stage.take(result);
  }

  /** For one that is not pipelined. It yields until all that it has started is answered. */
  *run(host: TransactionHost): Generator<void> {
    yield* this.#submit(host);
    yield* this.compose(host);
  }

  /** Call it once the first stage has all its results. One that is pipelined never yields. */
  *compose(host: TransactionHost): Generator<void> {
    const { isAborted, failure, overflow } = this.#stage;
    const reply = host.writer();
    if (isAborted) return writeNullArray(reply.out, reply.version);
    if (failure !== null) return reply.error(failure);
    if (overflow !== null && !this.#hasLocals) {
      this.publishAll(host);
      return reply.error(overflow);
    }
    reply.array(this.#queued.length);
    this.isReplying = true;
    for (;;) {
      while (this.#start < this.#end) {
        const { staged, words } = this.#queued[this.#start++];
        if (staged === undefined) host.run(words);
        else this.#composeKeyed(staged, host);
        spill(reply.out, this.#client.connection);
        // The session paces local commands, as it does in a pipeline.
        if (staged === undefined) yield;
      }
      if (this.#end === this.#queued.length) break;
      this.#sealLater();
      yield* this.#submit(host);
    }
    this.isReplying = false;
  }

  /** For one that is answered and will get no reply: its writes must not lack their messages. */
  publishAll(host: TransactionHost): void {
    const stage = this.#stage;
    if (stage.isAborted || stage.failure !== null) return;
    for (const { staged, words } of this.#queued.slice(this.#start, this.#end)) {
      if (staged === undefined) {
        if (words.isAnyCase(0, "publish") || words.isAnyCase(0, "spublish")) host.run(words);
      } else if ("steps" in staged) host.publish(stage.resultOf(staged.steps[0]));
    }
  }

  *#submit(host: TransactionHost): Generator<void> {
    for (const part of this.parts) host.submit(part);
    if (this.parts.length > 0) yield;
  }

  #composeKeyed(staged: StagedCommand, host: TransactionHost): void {
    if ("steps" in staged) host.publish(this.#stage.resultOf(staged.steps[0]));
    this.#stage.compose(staged, host.writer(), host.tally);
  }

  #stageCommand(command: Command, words: Words): StagedCommand {
    try {
      const keyspace = this.#client.keyspace();
      this.#client.checkAccess(command);
      return this.#stage.add(command, words, keyspace);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      return { error: error.message };
    }
  }

  /** The reply has begun, so a refusal can only be that of each keyed command. */
  #sealLater(): void {
    this.#stage = new TransactionStage(this.#client);
    try {
      this.seal();
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      for (const queued of this.#queued.slice(this.#start, this.#end)) {
        queued.staged &&= { error: error.message };
      }
    }
  }

  /** Its error, if it has one, comes when it runs at its place. */
  #tryEarly(command: QueuedLocal, words: Words): void {
    if (command.inMulti !== "early") return;
    const client = this.#client;
    const { keyspaceName, database } = client;
    this.#unselect ??= () => client.select(keyspaceName, database);
    try {
      command.run(words);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
    }
  }
}
