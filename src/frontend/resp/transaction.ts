/**
 * What lies between MULTI and EXEC. Queued commands become the steps of one Transaction operation,
 * which a primary applies and replicates as one update. WATCH reads a key's version, and EXEC
 * checks it in that same update, so both hold across a failover.
 *
 * In a keyspace with `multiPerKey`, each partition gets a transaction of its own.
 */
import type { Sink } from "../../../protocol/bytes.ts";
import {
  Flag,
  isError,
  Kind,
  Request,
  Result,
  Status,
  STEPS_MAX,
} from "../../../protocol/operation.ts";
import {
  type RespReply,
  type RespWriter,
  writeNullArray,
  writeReply,
} from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Command, CommandError, CROSS_SLOT, replyTooLarge, USE_A_TAG } from "../../commands/mod.ts";
import { type Keyspace, partitionCount } from "../../placement/map.ts";
import { spill } from "../pieces.ts";
import type { SessionHost } from "../session.ts";
import { errorOf, partialErrorOf } from "./errors.ts";
import { checkKeys, isAtomic, splitByPartition, stepsOf } from "./steps.ts";
import type { ValueTally } from "./value_tally.ts";

/** Keys, and commands without one, that a transaction may hold. */
const QUEUED_MAX = 4 * STEPS_MAX;
/** About what a queued key takes besides its request. */
const STEP_BYTES = 512;

export interface Watch {
  keyspace: number;
  key: Uint8Array;
  version: number;
}

/** What a transaction needs of its connection. */
interface TransactionClient {
  readonly connection: Sink;
  readonly context: SessionHost;
  readonly version: number;
  keyspace(): Keyspace;
}

/** A command's steps, or else its reply or the error in its arguments. */
type Queued = { command: Command; steps: Request[] } | { reply: RespReply } | {
  error: string;
};

export class Transaction {
  /** A command was refused, so EXEC will be. */
  isSpoilt = false;
  hasKeys = false;
  /** Set by `seal`: the steps of each operation to submit. */
  parts: Request[][] = [];
  readonly #client: TransactionClient;
  readonly #queued: Queued[] = [];
  #checks: Request[] = [];
  readonly #results = new Map<Request, Result>();
  #size = 0;
  #requestBytes = 0;
  #replyBytes = 0;
  #partsTaken = 0;
  #partsRefused = 0;
  #fault: number = Status.Ok;
  #faultText = "";

  constructor(client: TransactionClient) {
    this.#client = client;
  }

  get heldBytes(): number {
    const { frameBytesMax } = this.#client.context.limits;
    return this.#size * STEP_BYTES + this.#requestBytes + Math.min(this.#replyBytes, frameBytesMax);
  }

  /** A local command is given as the function that answers it. */
  queue(command: Command | ((words: Words) => RespReply), request: Words): void {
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
    if (isKeyed) isAtomic(command, words, partitionCount(client.keyspace()));
    this.hasKeys ||= isKeyed;
    try {
      if (isKeyed) {
        checkKeys(command, words, client.context);
        this.#queued.push({ command, steps: stepsOf(command, words, client) });
      } else this.#queued.push({ reply: command(words) });
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      this.#queued.push({ error: error.message });
    }
  }

  /** Divides the steps into `parts`, or throws if they cannot be applied as promised. */
  seal(watches: Watch[]): void {
    const steps = this.#queued.flatMap((queued) => "steps" in queued ? queued.steps : []);
    if (steps.length + watches.length === 0) return;
    const keyspace = this.#client.keyspace();
    this.#checks = watches.map(({ key, version }, index) => {
      const check = new Request().reset(Kind.Check).setKey(key);
      check.flags = Flag.IfVersion;
      check.version = version;
      check.count = watches.length - 1 - index + steps.length;
      return check;
    });
    const parts = splitByPartition([...this.#checks, ...steps], partitionCount(keyspace));
    const isSpread = parts.length > 1 ||
      watches.some((watch) => watch.keyspace !== keyspace.id);
    if (isSpread && watches.length > 0) {
      throw new CommandError(`${CROSS_SLOT}: to use WATCH, ${USE_A_TAG} and one keyspace`);
    }
    if (isSpread && !keyspace.multiPerKey) {
      throw new CommandError(
        `${CROSS_SLOT}: ${USE_A_TAG}, or make MULTI atomic for each key alone with ` +
          `\`weft keyspace set ${keyspace.name} --multi-per-key\``,
      );
    }
    this.parts = parts;
    if (this.parts.some((part) => part.length > STEPS_MAX)) {
      throw new CommandError(`ERR a transaction may have ${STEPS_MAX} keys in one partition`);
    }
  }

  /** Takes the result of the next part, and says whether that was the last. */
  take(result: Result): boolean {
    const { status } = result;
    const failed = isError(status);
    if (failed && this.#fault !== Status.Unknown) {
      this.#fault = status;
      this.#faultText = errorOf(status, result);
    }
    if (failed && status !== Status.Unknown) this.#partsRefused++;
    this.#replyBytes += failed ? 0 : result.byteCount;
    this.parts[this.#partsTaken].forEach((step, index) => {
      const stepResult = result.steps?.[index] ?? new Result();
      if (failed || this.#isTooLarge) stepResult.reset(failed ? status : stepResult.status);
      this.#results.set(step, stepResult);
    });
    return ++this.#partsTaken === this.parts.length;
  }

  compose(reply: RespWriter, tally: ValueTally): void {
    const { context, connection } = this.#client;
    const { out, version } = reply;
    const fault = this.#fault;
    const resultOf = (step: Request) => this.#results.get(step)!;
    // A client that retried on TRYAGAIN would do so without its WATCH.
    const isAborted = this.#checks.map(resultOf).some(({ status }) =>
      status === Status.ConditionFailed || status === Status.Unavailable
    );
    if (isAborted) return writeNullArray(out, version);
    if (fault !== Status.Ok && [1, this.#partsRefused].includes(this.parts.length)) {
      return reply.error(this.#faultText);
    }
    if (this.#isTooLarge) {
      return reply.error(`${replyTooLarge(context.limits.frameBytesMax)}; the commands ran`);
    }
    reply.array(this.#queued.length);
    for (const queued of this.#queued) {
      if ("error" in queued) reply.error(queued.error);
      else if ("reply" in queued) writeReply(out, queued.reply, version);
      else {
        const { command, steps } = queued;
        const first = resultOf(steps[0]);
        if (command.reply === null) {
          for (const step of steps) tally.add(command, resultOf(step), version);
          tally.end(command, reply, true);
        } else if (isError(first.status)) {
          const isOwnError = fault === Status.Ok || first.status === Status.WrongType;
          reply.error((isOwnError ? errorOf : partialErrorOf)(first.status));
        } else command.reply(reply, first, steps[0]);
      }
      spill(out, connection);
    }
  }

  get #isTooLarge(): boolean {
    return this.#replyBytes > this.#client.context.limits.frameBytesMax;
  }
}
