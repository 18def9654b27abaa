/**
 * One Call frame, from its words to its Reply. The command's row makes the requests and writes the
 * reply, as on the Redis port.
 *
 * A command whose keys are each a request becomes one transaction for each partition that they lie in.
 */
import type { Reader } from "../../../protocol/bytes.ts";
import {
  describeError,
  isError,
  Kind,
  type Request,
  type Result,
  Status,
  STEPS_MAX,
} from "../../../protocol/operation.ts";
import { RespWriter } from "../../../protocol/resp_reply.ts";
import { Words } from "../../../protocol/text_input.ts";
import { ErrorCode } from "../../../protocol/x253.ts";
import { type CallIdentity, readCall } from "../../../protocol/x253_call.ts";
import { groupBy } from "../../base/group_by.ts";
import {
  Command,
  CommandError,
  fitsArity,
  hasOneKey,
  readOnlyFormOf,
  routingKeyOf,
  WRONG_TYPE,
  wrongArity,
} from "../../commands/mod.ts";
import { cellOf } from "../../placement/layouts.ts";
import { type PublicKeyspace, virtualPartitionCount } from "../../placement/public_map.ts";
import { partitionOfSlot, slotOf } from "../../placement/slots.ts";
import { Access } from "../access.ts";
import { type QueuedOperation, takeOperation } from "../queued_operation.ts";
import type { ReplyQueue } from "../reply_queue.ts";
import {
  checkKeys,
  fillRequest,
  findCommand,
  Placement,
  placementOf,
  stepsOf,
  unknownCommand,
  ValueTally,
} from "../resp/mod.ts";
import { checkStamp, type X253Context } from "./context.ts";
import type { X253Reply } from "./reply.ts";
import type { SessionAccess } from "./session_access.ts";

const ORIGINS = 2 ** 48;
/** Far from the origins that a client may choose by counting. */
const ORIGIN_STRIDE = 0x3_9e37_79b9;

export class CommandCall {
  readonly version = 3;
  readonly context: X253Context;
  readonly #reply: X253Reply;
  readonly #queue: ReplyQueue;
  readonly #out: RespWriter;
  readonly #words = new Words();
  readonly #identity: CallIdentity = { flags: 0, origin: 0, stamp: 0 };
  /** The error that is the whole reply, if the command could not start. */
  #refusal: string | null = null;
  /** A fold's steps, in the order of its keys, with the results that have come. */
  #steps: Map<Request, Result | null> | null = null;
  /** Of those results. */
  heldBytes = 0;

  /** It answers in `reply`, from the results of the operations that it puts in `queue`. */
  constructor(context: X253Context, reply: X253Reply, queue: ReplyQueue) {
    this.context = context;
    this.#reply = reply;
    this.#queue = queue;
    this.#out = new RespWriter(reply.frame);
    this.#out.version = this.version;
  }

  /** Reads the frame and queues its operations. It throws for a frame that gets an Error. */
  read(keyspace: number, body: Reader, access: SessionAccess): void {
    try {
      readCall(body, this.#identity, this.#words);
      checkStamp(this.#identity.stamp, this.context.wallMs());
      let command = identify(this.#words);
      if (access.accessTo(keyspace, Access.Read) === Access.Read) {
        command = readOnlyFormOf(command, this.#words);
      }
      this.#start(command, access.keyspaceWith(keyspace, command.access));
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      this.#queue.discard();
      this.#refusal = error.message;
    } finally {
      this.#words.release();
    }
  }

  /** Call it once the reply has begun. */
  writeRefusal(): void {
    if (this.#refusal !== null) this.#out.error(this.#refusal);
    this.#refusal = null;
  }

  answer(op: QueuedOperation): void {
    const { request, result } = op;
    const command = op.command!;
    const reply = this.#reply;
    if (result.status === Status.WrongType) return this.#out.error(WRONG_TYPE);
    reply.noteOutcome(result, op.handler.writes);
    if (isError(result.status)) reply.fail(result.status, describeError(result.status, result));
    else if (this.heldBytes + result.byteCount > this.context.limits.frameBytesMax) {
      reply.fail(ErrorCode.ReplyTooLarge);
    }
    if (command.reply === null) this.#fold(command, op);
    else if (!reply.hasFailed) command.reply(this.#out, result, request);
  }

  #start(command: Command, keyspace: PublicKeyspace): void {
    const { id } = keyspace;
    const words = this.#words;
    const { name, keys, fold } = command;
    const isOneKey = hasOneKey(keys, words.count);
    if (!isOneKey) checkKeys(command, words, this.context);
    const spans = !isOneKey && placementOf(command, words, keyspace) === Placement.Across;
    if (fold === null) {
      const op = this.#add(command);
      fillRequest(op.request, command, words, routingKeyOf(keys, words), this);
      if (spans) op.span = [id];
      return this.#prepare(op, id, 0);
    }
    if ((words.count - keys.first) / keys.step > STEPS_MAX) {
      throw new CommandError(`ERR '${name}' takes at most ${STEPS_MAX} keys in a Call`);
    }
    const steps = stepsOf(command, words, this);
    this.#steps = new Map(steps.map((step) => [step, null]));
    const parts = spans ? [steps] : this.#split(command, steps, keyspace);
    for (const [index, part] of parts.entries()) {
      const { key, keyStart, keyEnd } = part[0];
      const op = this.#add(command);
      op.request.reset(Kind.Transaction).setKey(key, keyStart, keyEnd).steps = part;
      if (spans) op.span = part.map(() => id);
      this.#prepare(op, id, index);
    }
  }

  /** A retry must have the same parts, whatever has been reshaped since. The router keeps each atomic. */
  #split(command: Command, steps: Request[], keyspace: PublicKeyspace): Request[][] {
    const mayBeRetried = command.access === Access.Write && this.#identity.origin !== 0;
    const count = virtualPartitionCount(keyspace);
    const parts = groupBy(steps, ({ key, keyStart, keyEnd }) => {
      const slot = slotOf(key, keyStart, keyEnd);
      return mayBeRetried ? partitionOfSlot(slot, count) : cellOf(keyspace.goal, slot);
    });
    return [...parts.values()];
  }

  #add(command: Command): QueuedOperation {
    const op = takeOperation();
    op.command = command;
    this.#queue.push(op);
    return op;
  }

  #prepare(op: QueuedOperation, keyspace: number, part: number): void {
    const { request } = op.prepare(keyspace, this.#queue);
    if (!op.handler.writes) return;
    request.flags |= this.#identity.flags;
    request.origin = originOfPart(this.#identity.origin, part);
    request.stamp = this.#identity.stamp;
  }

  #fold(command: Command, { request, result }: QueuedOperation): void {
    const reply = this.#reply;
    const steps = this.#steps!;
    if (!reply.hasFailed) {
      request.steps!.forEach((step, index) => steps.set(step, result.steps![index]));
      this.heldBytes += result.byteCount;
    }
    if (this.#queue.length > 0) return;
    this.#steps = null;
    this.heldBytes = 0;
    if (reply.hasFailed) return;
    const tally = new ValueTally(Infinity, reply.pieces);
    for (const stepResult of steps.values()) tally.add(command, stepResult!, this.version);
    tally.end(command, this.#out);
  }
}

/** Each part needs an identity of its own, since a reshape may bring their outcomes into one partition. */
function originOfPart(origin: number, part: number): number {
  return origin === 0 || part === 0 ? origin : 1 + (origin + part * ORIGIN_STRIDE) % ORIGINS;
}

function identify(words: Words): Command {
  const command = findCommand(words, 0);
  if (command === null) throw new CommandError(unknownCommand(words));
  if (!(command instanceof Command)) {
    throw new CommandError(
      `ERR '${command.name}' concerns a Redis connection or a whole keyspace, and only the ` +
        "Redis port has it; a Call takes the commands on keys",
    );
  }
  if (!fitsArity(command, words.count)) throw new CommandError(wrongArity(command.name));
  command.checkSyntax?.(words);
  if (command.blocks?.(words)) {
    throw new CommandError(
      `ERR a Call cannot block: send '${command.name}' to the Redis port, or use the form that does not wait`,
    );
  }
  return command;
}
