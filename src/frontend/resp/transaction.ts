/**
 * What lies between MULTI and EXEC. Queued commands become the steps of one Transaction operation,
 * which a primary applies and replicates as one update. WATCH reads a key's version, and EXEC
 * checks it in that same update, so both hold across a failover.
 *
 * In a keyspace with `multiPerKey`, each partition gets a transaction of its own.
 */
import type { Sink, Writer } from "../../../protocol/bytes.ts";
import {
  Flag,
  isError,
  Kind,
  type Operation,
  Status,
  STEPS_MAX,
} from "../../../protocol/operation.ts";
import {
  beginArray,
  type RespReply,
  writeError,
  writeNullArray,
  writeReply,
} from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { type Keyspace, partitionCount } from "../../placement/map.ts";
import { partitionOfSlot, slotOf } from "../../placement/slots.ts";
import { spill } from "../pieces.ts";
import type { SessionHost } from "../session.ts";
import type { ValueTally } from "./answers.ts";
import { KeyCommand } from "./key_command.ts";
import {
  CommandError,
  CROSS_SLOT,
  errorOf,
  partialErrorOf,
  replyTooLarge,
  USE_A_TAG,
} from "./errors.ts";
import { checkKeys, isAtomic, newStep, stepsOf } from "./steps.ts";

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
type Queued = { command: KeyCommand; steps: Operation[] } | { reply: RespReply } | {
  error: string;
};

export class Transaction {
  /** A command was refused, so EXEC will be. */
  isSpoilt = false;
  hasKeys = false;
  /** Set by `seal`: the steps of each operation to submit. */
  parts: Operation[][] = [];
  readonly #client: TransactionClient;
  readonly #queued: Queued[] = [];
  #checks: Operation[] = [];
  #size = 0;
  #requestBytes = 0;
  #replyBytes = 0;
  #partsTaken = 0;
  #partsRefused = 0;
  #fault: number = Status.Ok;

  constructor(client: TransactionClient) {
    this.#client = client;
  }

  get heldBytes(): number {
    const { frameBytesMax } = this.#client.context.limits;
    return this.#size * STEP_BYTES + this.#requestBytes + Math.min(this.#replyBytes, frameBytesMax);
  }

  /** A local command is given as the function that answers it. */
  queue(command: KeyCommand | ((words: Words) => RespReply), request: Words): void {
    if (this.isSpoilt) return;
    const client = this.#client;
    const { frameBytesMax } = client.context.limits;
    const isKeyed = command instanceof KeyCommand;
    this.#size += isKeyed && command.fold !== null ? (request.count - 1) / command.keyStep : 1;
    this.#requestBytes += request.end(request.count - 1) - request.base;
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
        this.#queued.push({ command, steps: stepsOf(command, words, client.context) });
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
      const check = newStep(Kind.Check, key);
      check.flags = Flag.IfVersion;
      check.number = version;
      check.limit = watches.length - 1 - index + steps.length;
      return check;
    });
    const partitions = partitionCount(keyspace);
    const byPartition = new Map<number, Operation[]>();
    for (const step of [...this.#checks, ...steps]) {
      const partition = partitionOfSlot(slotOf(step.key, step.keyStart, step.keyEnd), partitions);
      const part = byPartition.get(partition) ?? [];
      if (part.push(step) === 1) byPartition.set(partition, part);
    }
    const isSpread = byPartition.size > 1 ||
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
    this.parts = [...byPartition.values()];
    if (this.parts.some((part) => part.length > STEPS_MAX)) {
      throw new CommandError(`ERR a transaction may have ${STEPS_MAX} keys in one partition`);
    }
  }

  /** Takes the result of the next part, and says whether that was the last. */
  take(op: Operation): boolean {
    const failed = isError(op.status);
    if (failed && this.#fault !== Status.Unknown) this.#fault = op.status;
    if (failed && op.status !== Status.Unknown) this.#partsRefused++;
    this.#replyBytes += failed ? 0 : op.resultBytes;
    for (const step of this.parts[this.#partsTaken]) {
      if (failed) step.clearResult(op.status);
      else if (this.#isTooLarge) step.clearResult(step.status);
      else step.keepResult();
    }
    return ++this.#partsTaken === this.parts.length;
  }

  compose(out: Writer, tally: ValueTally): void {
    const { version, context, connection } = this.#client;
    const fault = this.#fault;
    // A client that retried on TRYAGAIN would do so without its WATCH.
    const isAborted = this.#checks.some(({ status }) =>
      status === Status.ConditionFailed || status === Status.Unavailable
    );
    if (isAborted) return writeNullArray(out, version);
    if (fault !== Status.Ok && [1, this.#partsRefused].includes(this.parts.length)) {
      return writeError(out, errorOf(fault));
    }
    if (this.#isTooLarge) {
      return writeError(out, `${replyTooLarge(context.limits.frameBytesMax)}; the commands ran`);
    }
    beginArray(out, this.#queued.length);
    for (const queued of this.#queued) {
      if ("error" in queued) writeError(out, queued.error);
      else if ("reply" in queued) writeReply(out, queued.reply, version);
      else {
        const { command, steps } = queued;
        if (command.answer === null) {
          for (const step of steps) tally.add(command, step, version);
          tally.end(command, out, true);
        } else if (isError(steps[0].status)) {
          writeError(out, (fault === Status.Ok ? errorOf : partialErrorOf)(steps[0].status));
        } else command.answer(out, steps[0], version);
      }
      spill(out, connection);
    }
  }

  get #isTooLarge(): boolean {
    return this.#replyBytes > this.#client.context.limits.frameBytesMax;
  }
}
