/**
 * A blocking command, from its arrival to its reply. Later requests of its connection wait for that.
 *
 * It joins the line of each of its keys, and runs its row on a key when that line says so. Only such a **try**
 * takes anything, and it is an ordinary request of the session. So a client that has left takes nothing, and
 * a try that a failover interrupts takes effect once.
 *
 * Until every line has answered, it behaves as a command that does not block: keys count in their order, and
 * a fault is its reply. After that it is **asleep**, and outlasts whatever befalls the partitions.
 */
import { cloneBytes, latin1Of } from "../../../protocol/bytes.ts";
import { Flag, isError, type Result, Status } from "../../../protocol/operation.ts";
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import { Words } from "../../../protocol/text_input.ts";
import { Verdict } from "../../../protocol/wait.ts";
import {
  type Command,
  CommandError,
  demandOf,
  isErrorReply,
  isNullReply,
  joinStreams,
  routingKeyOf,
  type WaitPlan,
  withAfterId,
} from "../../commands/mod.ts";
import type { KeyWait } from "../../node/mod.ts";
import { Step } from "../pipelined_session.ts";
import { type QueuedOperation, takeOperation } from "../queued_operation.ts";
import { handOver } from "../reply_pieces.ts";
import type { Alarm } from "./alarm.ts";
import type { Blocked, RespClient } from "./client/client.ts";
import { errorOf } from "./client/errors.ts";
import { fillRequest, shareCell } from "./client/steps.ts";

const KEYS_MAX = 1024;
/** What a word takes besides its bytes. */
const WORD_BYTES = 8;

const TOO_MANY_WAITS = "ERR not applied: too many keys are being waited for on one node";
const UNBLOCKED = "UNBLOCKED client unblocked via CLIENT UNBLOCK";
const LOST_SOURCE: Record<number, string> = {
  [Verdict.NoStream]: "UNBLOCKED the stream key no longer exists",
  [Verdict.NoGroup]: "NOGROUP the consumer group this client was blocked on no longer exists",
};

/** A session, as its blocking commands see it. */
export interface BlockedHost {
  readonly alarm: Alarm;
  /** Whether all that the session has submitted is answered. */
  isAnswered(): boolean;
  /** Its result is to go to `take`. It `spans` partitions if its keys lie in several. */
  submit(op: QueuedOperation, keyspace: number, spans: boolean): void;
  writer(): RespWriter;
  /** Ends the connection, and drops the requests that have not started. */
  hangUp(): void;
  ended(): void;
}

/** One of the keys that it waits for. */
interface AwaitedKey {
  /** The command for this key alone. */
  readonly words: Words;
  readonly wait: KeyWait;
  /** It has been seen to have nothing, so that a null reply is true of it. */
  wasEmpty: boolean;
}

export class BlockedCommand implements Blocked {
  isAsleep = false;
  readonly #host: BlockedHost;
  readonly #client: RespClient;
  readonly #command: Command;
  /** They refer to the session's input until it joins the lines. */
  #words: Words;
  readonly #plan: WaitPlan;
  readonly #keyspace: number;
  #deadlineMs = NaN;
  /** Empty until it joins the lines. */
  readonly #sources: AwaitedKey[] = [];
  /** The sources of the tries that are under way, each with the verdict that led to it. */
  #tries: { source: AwaitedKey; verdict: number }[] = [];
  #endedCount = 0;
  /** What those have brought. Only streams are tried several at a time. */
  readonly #streams: Uint8Array[] = [];
  #error: string | null = null;
  #isInDoubt = false;
  /** The reply with which CLIENT UNBLOCK ends it. */
  #ending: "null" | "error" | null = null;

  constructor(
    host: BlockedHost,
    client: RespClient,
    command: Command,
    words: Words,
    plan: WaitPlan,
  ) {
    const { id } = client.keyspace();
    if (plan.keys.length > KEYS_MAX) {
      throw new CommandError(`ERR '${command.name}' can wait for at most ${KEYS_MAX} keys`);
    }
    this.#host = host;
    this.#client = client;
    this.#command = command;
    this.#words = new Words().assign(words);
    this.#plan = plan;
    this.#keyspace = id;
  }

  unblock(withError: boolean): boolean {
    if (!this.isAsleep || this.#ending !== null) return false;
    this.#ending = withError ? "error" : "null";
    this.#client.wake();
    return true;
  }

  /** Gives up its places. The session must not call it again. */
  close(): void {
    for (const { wait } of this.#sources) wait.leave();
    for (const { length } of this.#streams) this.#client.replyBytes -= length;
    this.#host.ended();
  }

  step(): Step {
    if (!this.#host.isAnswered()) return Step.Wait;
    try {
      if (Number.isNaN(this.#deadlineMs)) return this.#begin();
      if (this.#sources.length === 0) this.#openWaits();
      for (const { source } of this.#tries.splice(0)) source.wait.join();
      return this.#advance();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /**
   * Takes the result of a try, and answers at once if that was the last. A reply that waited here would be
   * outside the budget, and one entry can wake every reader of a stream.
   */
  take(result: Result): void {
    const attempt = this.#tries[this.#endedCount++];
    const reply = result.value.subarray(result.valueStart, result.valueEnd);
    if (isError(result.status)) {
      const isPassing = this.isAsleep && result.status === Status.Unavailable;
      if (!isPassing) this.#error ??= errorOf(result.status, result);
      this.#isInDoubt ||= result.status === Status.Unknown;
    } else if (result.status === Status.Skipped || isNullReply(reply)) {
      if (attempt !== undefined) attempt.source.wasEmpty = true;
    } else if (isErrorReply(reply)) {
      const lost = this.isAsleep ? LOST_SOURCE[attempt.verdict] : undefined;
      this.#error ??= lost ?? latin1Of(reply, "-".length, reply.length - "\r\n".length);
    } else if (this.#tries.length > 1) {
      this.#streams.push(cloneBytes(reply, 0, reply.length));
      this.#client.replyBytes += reply.length;
    } else {
      const { out } = this.#host.writer();
      if (!handOver(out, this.#client.connection, result)) out.raw(reply);
      return this.close();
    }
    if (this.#endedCount >= this.#tries.length) this.#replyToTries();
  }

  /** By the present map, since a reshape may part its keys while it waits. */
  #spans(): boolean {
    const { publicMap } = this.#client.context.service;
    const keyspace = publicMap?.keyspaces.find(({ id }) => id === this.#keyspace);
    return keyspace !== undefined && !shareCell(this.#command, this.#words, keyspace);
  }

  /** Keys in one partition are first tried together, which is all that a busy queue ever needs. */
  #begin(): Step {
    const { timeoutMs, count } = this.#plan;
    this.#deadlineMs = this.#client.context.service.nowMs + timeoutMs;
    // `$` stands for the last id at the command's arrival, so a read goes to its lines first.
    if (!this.#spans() && count > 0) this.#submit(this.#words, false, null);
    return Step.Progress;
  }

  #openWaits(): void {
    const { context: { service }, wake } = this.#client;
    const words = this.#words = this.#words.clone();
    const { byKey } = this.#command;
    const parts = this.#plan.keys.length === 1 ? [words] : byKey!.split(words);
    this.#plan.keys.forEach((keyAt, index) => {
      const demand = demandOf(this.#plan, words, keyAt);
      const keptBytes = parts[index].byteCount + WORD_BYTES * parts[index].count;
      const wait = service.waits.open(this.#keyspace, words.view(keyAt), demand, wake, keptBytes);
      if (wait === null) throw new CommandError(TOO_MANY_WAITS);
      this.#sources.push({ words: parts[index], wait, wasEmpty: false });
    });
    for (const { wait } of this.#sources) wait.join();
  }

  #advance(): Step {
    const { service } = this.#client.context;
    const isOver = this.#ending !== null || service.nowMs >= this.#deadlineMs;
    const mustLeave = this.#client.hasEndedInput || service.waits.isClosed;
    if (this.isAsleep && mustLeave) return this.#hangUp();
    const due = this.isAsleep && isOver ? this.#lastChances() : this.#dueSources();
    if (due === null) return Step.Wait;
    if (due.length > 0) return this.#try(due);
    if (!this.isAsleep) {
      this.isAsleep = true;
      return this.#advance();
    }
    if (!isOver) {
      this.#host.alarm.set(this.#deadlineMs);
      return Step.Wait;
    }
    if (this.#ending === "error") throw new CommandError(UNBLOCKED);
    this.#host.writer().nilArray();
    this.close();
    return Step.Progress;
  }

  /** Those to try now. Null if that depends on an answer that has not come. */
  #dueSources(): AwaitedKey[] | null {
    const readsAll = !this.isAsleep && this.#command.byKey?.combine === "streams";
    const ready = [];
    for (const source of this.#sources) {
      const { verdict, failure } = source.wait;
      if (failure !== null && (!this.isAsleep || failure.status !== Status.Unavailable)) {
        throw new CommandError(errorOf(failure.status, failure));
      }
      if (verdict === Verdict.Full) throw new CommandError(TOO_MANY_WAITS);
      if (verdict === null && !this.isAsleep) return null;
      // As in Redis, a key that gets another type meanwhile is still waited for.
      const isWrong = verdict === Verdict.WrongType && !this.isAsleep;
      if (isWrong || verdict! in LOST_SOURCE) return [source];
      if (verdict === Verdict.Empty) source.wasEmpty = true;
      if (verdict === Verdict.Ready && ready.push(source) && !readsAll) break;
    }
    return ready;
  }

  /** A key whose elements were all meant for others has not been empty, and they may have left them. */
  #lastChances(): AwaitedKey[] {
    const source = this.#sources.find(({ wasEmpty }) => !wasEmpty);
    if (source === undefined || this.#ending !== null) return [];
    source.wasEmpty = true;
    return [source];
  }

  #try(sources: AwaitedKey[]): Step {
    this.#tries = sources.map((source) => ({
      source,
      verdict: source.wait.verdict ?? Verdict.Empty,
    }));
    for (const { words, wait } of sources) {
      const spans = this.#command.byKey === null && this.#spans();
      const { count, afterId } = wait.demand;
      this.#submit(count === 0 ? withAfterId(words, afterId!) : words, spans, wait);
    }
    return Step.Progress;
  }

  #submit(words: Words, spans: boolean, wait: KeyWait | null): void {
    const command = this.#command;
    const op = takeOperation();
    const { request } = op;
    fillRequest(request, command, words, routingKeyOf(command.keys, words), this.#client);
    if (!spans) request.flags |= Flag.InTurn;
    if (!spans && wait !== null) request.setValue(wait.name);
    op.command = command;
    this.#host.submit(op, this.#keyspace, spans);
  }

  /** Entries that one stream has delivered count for more than another's error, unless that hides some too. */
  #replyToTries(): void {
    const out = this.#host.writer();
    this.#endedCount = 0;
    if (this.#streams.length > 0 && !this.#isInDoubt) joinStreams(out, this.#streams);
    else if (this.#error === null) return;
    else out.error(this.#isInDoubt ? errorOf(Status.Unknown) : this.#error);
    this.close();
  }

  #hangUp(): Step {
    this.close();
    this.#host.hangUp();
    return Step.Progress;
  }
}
