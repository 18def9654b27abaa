/**
 * A run of queued commands whose keyed ones take effect at one instant. They become the steps of one
 * Transaction operation: one update where they lie in one partition, and otherwise a transaction across
 * partitions. WATCH has read its keys' versions, and that same operation checks them.
 *
 * In a keyspace with `multiPerKey`, each partition gets a transaction of its own where that is enough.
 */
import {
  Flag,
  isError,
  Kind,
  Request,
  Result,
  Status,
  STEPS_MAX,
} from "../../../../protocol/operation.ts";
import type { RespWriter } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { groupBy } from "../../../base/group_by.ts";
import { type Command, CommandError, replyTooLarge } from "../../../commands/mod.ts";
import { cellOf } from "../../../placement/layouts.ts";
import type { PublicKeyspace } from "../../../placement/public_map.ts";
import { SLOT_COUNT, slotOf } from "../../../placement/slots.ts";
import type { SessionHost } from "../../session.ts";
import { errorOf, partialErrorOf } from "./errors.ts";
import { checkKeys, Placement, placementOf, stepsOf } from "./steps.ts";
import type { ValueTally } from "./value_tally.ts";

const CELLS_MAX = 2 * SLOT_COUNT;

export interface Watch {
  keyspace: number;
  key: Uint8Array;
  version: number;
}

/** One operation to submit. */
export interface StagePart {
  readonly steps: Request[];
  readonly keyspace: number;
  /** As an operation's. */
  readonly span: number[] | null;
}

/** A keyed command's steps, or the error in its arguments. */
export type StagedCommand = { command: Command; steps: Request[] } | { error: string };

interface PlacedStep {
  readonly step: Request;
  readonly keyspace: PublicKeyspace;
}

export class TransactionStage {
  /** Set by `seal`. */
  parts: StagePart[] = [];
  replyBytes = 0;
  readonly #client: { readonly context: SessionHost; readonly version: number };
  readonly #steps: PlacedStep[] = [];
  #checks: Request[] = [];
  /** Whether the keys of a single command lie in several partitions. */
  #hasSpanning = false;
  readonly #results = new Map<Request, Result>();
  #partsTaken = 0;
  #partsRefused = 0;
  #fault: number = Status.Ok;
  #faultText = "";

  constructor(client: { readonly context: SessionHost; readonly version: number }) {
    this.#client = client;
  }

  add(command: Command, words: Words, keyspace: PublicKeyspace): StagedCommand {
    checkKeys(command, words, this.#client.context);
    const placement = placementOf(command, words, keyspace);
    const steps = stepsOf(command, words, this.#client);
    this.#hasSpanning ||= placement === Placement.Across;
    for (const step of steps) this.#steps.push({ step, keyspace });
    return { command, steps };
  }

  /** Divides the steps into `parts`, or throws if they cannot be applied as promised. */
  seal(watches: { watch: Watch; keyspace: PublicKeyspace }[], emptyKeyspace: PublicKeyspace): void {
    const checks = watches.map(({ watch: { key, version }, keyspace }) => {
      const step = new Request().reset(Kind.Check).setKey(key);
      step.flags = Flag.IfVersion;
      step.version = version;
      return { step, keyspace };
    });
    this.#checks = checks.map(({ step }) => step);
    const all = [...checks, ...this.#steps];
    const places = [...groupBy(all, placeOf).values()];
    if (places.some((steps) => steps.length > STEPS_MAX)) {
      throw new CommandError(`ERR a transaction may have ${STEPS_MAX} keys in one partition`);
    }
    const isPerKey = checks.length === 0 &&
      all.every(({ keyspace }) => keyspace.goal.multiPerKey && keyspace === all[0].keyspace);
    if (!this.#hasSpanning && (places.length <= 1 || isPerKey)) {
      this.parts = places.map((steps) => partOf(steps, false));
    } else if (checks.some(({ keyspace }) => keyspace === emptyKeyspace)) {
      throw new CommandError("ERR WATCH in a database that does not exist cannot guard another");
    } else {
      // A database that does not exist has nothing to lock.
      const byKind = groupBy(all, ({ keyspace }) => keyspace !== emptyKeyspace);
      this.parts = [...byKind].map(([isReal, steps]) => partOf(steps, isReal));
    }
    this.#checks.forEach((check, index) => check.count = this.parts[0].steps.length - 1 - index);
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
    this.replyBytes += failed ? 0 : result.byteCount;
    this.parts[this.#partsTaken].steps.forEach((step, index) => {
      const stepResult = result.steps?.[index] ?? new Result();
      const { messages } = stepResult;
      if (failed || this.#isTooLarge()) stepResult.reset(failed ? status : stepResult.status);
      if (!failed) stepResult.messages = messages;
      this.#results.set(step, stepResult);
    });
    this.#partsTaken++;
    return this.isAnswered;
  }

  get isAnswered(): boolean {
    return this.#partsTaken === this.parts.length;
  }

  /** A watched key has changed. A client that retried on TRYAGAIN would do so without its WATCH. */
  get isAborted(): boolean {
    return this.#checks.map((check) => this.resultOf(check)).some(({ status }) =>
      status === Status.ConditionFailed || status === Status.Unavailable
    );
  }

  /** The error that stands for all its commands, if they have failed as one. */
  get failure(): string | null {
    const isWhole = [1, this.#partsRefused].includes(this.parts.length);
    return this.#fault !== Status.Ok && isWhole ? this.#faultText : null;
  }

  /** The error that stands for their replies, if those are too long. */
  get overflow(): string | null {
    const { frameBytesMax } = this.#client.context.limits;
    return this.#isTooLarge() ? `${replyTooLarge(frameBytesMax)}; the commands ran` : null;
  }

  resultOf(step: Request): Result {
    return this.#results.get(step)!;
  }

  compose(staged: StagedCommand, reply: RespWriter, tally: ValueTally): void {
    if ("error" in staged) return reply.error(staged.error);
    const { command, steps } = staged;
    const first = this.resultOf(steps[0]);
    if (this.#isTooLarge()) reply.error(this.overflow!);
    else if (command.reply === null) {
      for (const step of steps) tally.add(command, this.resultOf(step), reply.version);
      tally.end(command, reply, true);
    } else if (!isError(first.status)) command.reply(reply, first, steps[0]);
    else if (this.#fault === Status.Ok || first.status === Status.WrongType) {
      reply.error(errorOf(first.status, first));
    } else reply.error(partialErrorOf(first.status));
  }

  #isTooLarge(): boolean {
    return this.replyBytes > this.#client.context.limits.frameBytesMax;
  }
}

function placeOf({ step: { key, keyStart, keyEnd }, keyspace }: PlacedStep): number {
  return keyspace.id * CELLS_MAX + cellOf(keyspace.goal, slotOf(key, keyStart, keyEnd));
}

function partOf(placed: PlacedStep[], spans: boolean): StagePart {
  return {
    steps: placed.map(({ step }) => step),
    keyspace: placed[0].keyspace.id,
    span: spans ? placed.map(({ keyspace }) => keyspace.id) : null,
  };
}
