/**
 * One X253 connection, or one datagram. The report's frames are answered in order. Frames that carry
 * a length are answered when they are done, but for errors, which keep their place.
 */
import { FormatError, Reader, readU16, Writer } from "../../../protocol/bytes.ts";
import { Flag, Kind, type Request, Status } from "../../../protocol/operation.ts";
import { readRequest } from "../../../protocol/operation_codec.ts";
import {
  bodyOffset,
  carriesLength,
  ErrorCode,
  FrameError,
  HEADER_BYTES,
  Opcode,
  writeJsonFrame,
} from "../../../protocol/x253.ts";
import { FrameScanner, INCOMPLETE } from "../../../protocol/x253_scanner.ts";
import { Access } from "../access.ts";
import { MultiRead, Part } from "../multi_read.ts";
import { PipelinedSession, Step, type Submitter } from "../pipelined_session.ts";
import { type QueuedOperation, takeOperation } from "../queued_operation.ts";
import { ReplyClock } from "../reply_clock.ts";
import type { ReplyQueue } from "../reply_queue.ts";
import type { ClientConnection } from "../session.ts";
import { Batch, type BatchOwner } from "./batch.ts";
import { checkStamp, RefusedRequest, type X253Context } from "./context.ts";
import { ack, type Compose, error, handleControl, requireNode } from "./control.ts";
import { DatagramRoom } from "./datagram_room.ts";
import { Inspection } from "./inspection.ts";
import { Leases } from "./leases.ts";
import { type X253Meter, x253MeterOf } from "./metering.ts";
import { X253Reply } from "./reply.ts";
import { LOGIN_NEEDED, SessionAccess } from "./session_access.ts";
import { placeWalk } from "./walks.ts";

/** The largest frame of a connection that has not logged in. */
const STRANGER_BYTES_MAX = 4096;
const IDLE_BATCHES_MAX = 16;
/** Requests that wait for the coordinator. */
const PROMISED_MAX = 64;
const NO_NODE: Submitter = { nowMs: 0, readClocks() {}, submit() {}, submitBatch() {} };

/** A key's note is its frame's id, and these. */
const IS_LAST = 1 << 16;
const IS_READ = 1 << 17;
const IS_LENGTH = 1 << 18;
const NOTE_OF_PART = { [Part.Value]: 0, [Part.LastValue]: IS_LAST, [Part.Length]: IS_LENGTH };

export class X253Session extends PipelinedSession implements BatchOwner {
  /** Null on a coordinator, which runs no operations. */
  readonly meter: X253Meter | null;
  readonly #context: X253Context;
  readonly #access: SessionAccess;
  readonly #datagram: DatagramRoom | null;
  #scanner: FrameScanner;
  readonly #body = new Reader();
  readonly #reply: X253Reply;
  readonly #clock = new ReplyClock();
  readonly #idleBatches: Batch[] = [];
  #leases: Leases | null = null;
  #inspection: Inspection | null = null;
  #promised = 0;

  /** The Put, Get or Delete whose keys are being started. A Get of several is a `MultiRead`. */
  #multiRead: MultiRead | null = null;
  #keysLeft = 0;
  #kind = 0;
  #keyspace = 0;
  #note = 0;
  /** The next to start of the Operate or Call in hand. The rest follow it in its batch's queue. */
  #nextOperation: QueuedOperation | null = null;

  /** `roomBytes` is given for a datagram, and is the most that all its replies may take. */
  constructor(connection: ClientConnection, context: X253Context, roomBytes = Infinity) {
    super(connection, context, context.service ?? NO_NODE);
    this.#context = context;
    this.meter = context.service && x253MeterOf(context.service.traffic);
    this.#access = new SessionAccess(context);
    this.#datagram = roomBytes === Infinity ? null : new DatagramRoom(roomBytes);
    this.#scanner = this.#newScanner();
    this.#reply = new X253Reply(context.limits.frameBytesMax);
  }

  override get busy(): boolean {
    return super.busy || this.#promised > 0;
  }

  override closed(): void {
    super.closed();
    this.#leases?.holder.close(false);
    this.#inspection?.close();
  }

  finished(batch: Batch): void {
    this.window.composedBytes -= batch.reply.heldBytes;
    this.#endReply(batch.reply);
    if (this.#idleBatches.length < IDLE_BATCHES_MAX) this.#idleBatches.push(batch);
  }

  protected step(): Step {
    if (this.#keysLeft > 0) this.#startKey();
    else if (this.#multiRead?.isActive) return this.#multiRead.step();
    else if (this.#nextOperation !== null) this.#startOperation(this.#nextOperation);
    else if (this.#promised >= PROMISED_MAX || this.#holdsLongReplies()) return Step.Wait;
    else return this.#takeFrame();
    return Step.Progress;
  }

  protected compose(op: QueuedOperation): void {
    const { note } = op;
    const reply = this.#reply;
    const { window } = this;
    window.composedBytes -= reply.heldBytes;
    if (reply.opcode === 0) reply.begin(note & IS_READ ? Opcode.Values : Opcode.Ack, note & 0xffff);
    if (note & IS_LENGTH) reply.measure(op.result);
    else {
      this.meter!.addOperation(op, this.#clock.delayOf(op, this.#context.service!.nowMs));
      reply.add(op);
    }
    if (note & IS_LAST) this.#endReply(reply);
    else if (this.#multiRead?.isStreaming) reply.pieces.moveTo(this.out, this.connection);
    window.composedBytes += reply.heldBytes;
  }

  protected abandon(cause: "truncated" | "timeout"): void {
    const { frameTimeoutMs } = this.#context.limits;
    if (cause === "truncated") this.#giveUp(ErrorCode.Truncated, "the input ends inside a frame");
    else this.#giveUp(ErrorCode.TimedOut, `a frame was not finished in ${frameTimeoutMs} ms`);
  }

  /** Batches that each wait for one slow key would otherwise pile up their other results. */
  #holdsLongReplies(): boolean {
    const { composedBytes, operations } = this.window;
    return operations > 0 && composedBytes >= this.#context.limits.frameBytesMax / 2;
  }

  #takeFrame(): Step {
    const { input } = this;
    const { bytes, at } = input;
    let size;
    try {
      size = this.#scanner.measure(bytes, at, input.end);
    } catch (fault) {
      if (!(fault instanceof FrameError)) throw fault;
      const isStranger = fault.code === ErrorCode.TooLarge && !this.#access.rights.isKnown;
      if (isStranger) this.#giveUp(ErrorCode.Denied, LOGIN_NEEDED);
      else this.#giveUp(fault.code, fault.message);
      return Step.Progress;
    }
    if (size === INCOMPLETE) return Step.NeedInput;
    const opcode = bytes[at];
    const id = readU16(bytes, at + 1);
    input.at += size;
    try {
      this.#dispatch(opcode, id, this.#body.reset(bytes, at + bodyOffset(opcode), at + size));
    } catch (fault) {
      if (fault instanceof RefusedRequest) {
        if (fault.code === Status.Unavailable) this.#context.service?.traffic.addRefusal();
        this.#inOrder(id, error(id, fault.code, fault.message));
      } else if (!(fault instanceof FormatError)) throw fault;
      else this.#inOrder(id, error(id, ErrorCode.Malformed, fault.message));
    }
    return Step.Progress;
  }

  #dispatch(opcode: number, id: number, body: Reader): void {
    if (opcode === Opcode.Auth) return this.#login(id, body);
    if (!this.#access.rights.isKnown && opcode !== Opcode.Hello) {
      throw new RefusedRequest(ErrorCode.Denied, LOGIN_NEEDED);
    }
    switch (opcode) {
      case Opcode.Get:
        return this.#beginKeys(Kind.Get, id, body);
      case Opcode.Put:
        return this.#beginKeys(Kind.Put, id, body);
      case Opcode.Delete:
        return this.#beginKeys(Kind.Delete, id, body);
      case Opcode.Operate:
        return this.#beginBatch(Opcode.Results, id, body);
      case Opcode.Call:
        return this.#beginBatch(Opcode.Reply, id, body);
      case Opcode.Renew:
      case Opcode.Dropped:
        return this.#openLeases().frame(opcode, id, body);
      case Opcode.Inspect:
        return this.#inspect(id, body);
      default:
        return this.#control(opcode, id, body);
    }
  }

  #beginKeys(kind: number, id: number, body: Reader): void {
    const isRead = kind === Kind.Get;
    requireNode(this.#context);
    this.#keyspace = this.#access.current(isRead ? Access.Read : Access.Write).id;
    this.#kind = kind;
    this.#note = isRead ? id | IS_READ : id;
    const count = body.u16();
    if (count === 0) this.#answerNoKeys(isRead ? Opcode.Values : Opcode.Ack, id);
    else if (isRead && count > 1) (this.#multiRead ??= this.#newMultiRead()).begin(body.at, count);
    else this.#keysLeft = count;
  }

  #newMultiRead(): MultiRead {
    const reply = this.#reply;
    const body = this.#body;
    const { window } = this;
    return new MultiRead({
      list: reply,
      isAnswered: () => this.atHead,
      expectedBytes: () => this.expectedBytes,
      start: (position, part) => {
        body.at = position;
        const op = this.#readKey();
        if (part === Part.Length) op.request.flags = Flag.WithoutValue;
        if (part === Part.LastValue) body.clear();
        this.submit(op, this.#keyspace, this.#note | NOTE_OF_PART[part]);
        return body.at;
      },
      stream: (keyCount) => {
        window.readBytesGuess = reply.longestBytes;
        // A frame that overtakes would land inside this one.
        if (this.#leases !== null || this.#promised + window.operations > 0) return false;
        window.composedBytes -= reply.heldBytes;
        reply.announce(keyCount);
        reply.pieces.moveTo(this.out, this.connection);
        return true;
      },
      end: (wasStreamed) => {
        body.clear();
        if (!wasStreamed) return this.#endReply(reply);
        if (reply.hasFailed) this.finish();
        reply.endStream();
      },
    });
  }

  #answerNoKeys(opcode: number, id: number): void {
    this.reply(() => {
      this.#reply.begin(opcode, id);
      this.#endReply(this.#reply);
    });
  }

  #startKey(): void {
    const body = this.#body;
    const op = this.#readKey();
    if (this.#kind === Kind.Put) op.request.setValue(body.bytes, body.skip(body.u32()), body.at);
    if (--this.#keysLeft === 0) body.clear();
    this.submit(op, this.#keyspace, this.#keysLeft === 0 ? this.#note | IS_LAST : this.#note);
  }

  #readKey(): QueuedOperation {
    const body = this.#body;
    const op = takeOperation();
    op.request.kind = this.#kind;
    op.request.setKey(body.bytes, body.skip(body.u32()), body.at);
    return op;
  }

  /** Reads every operation before it starts one, so that a refused frame has changed nothing. */
  #beginBatch(replyOpcode: number, id: number, body: Reader): void {
    requireNode(this.#context);
    const batch = this.#idleBatches.pop() ?? new Batch(this, this.#context);
    batch.rights = this.#access.rights;
    try {
      const keyspace = body.u32() || this.#access.current(Access.Read).id;
      if (replyOpcode === Opcode.Reply) batch.call.read(keyspace, body, this.#access);
      else this.#readOperations(keyspace, body, batch.operations);
    } catch (fault) {
      batch.operations.discard();
      throw fault;
    } finally {
      body.clear();
    }
    this.#nextOperation = batch.operations.first;
    batch.reply.begin(replyOpcode, id);
    batch.call.writeRefusal();
    this.window.composedBytes += batch.reply.heldBytes;
    if (this.#nextOperation === null) batch.progressed();
  }

  #readOperations(keyspace: number, body: Reader, queue: ReplyQueue): void {
    const count = body.u16();
    const isReadOnly = this.#access.accessTo(keyspace, Access.Read) === Access.Read;
    const nowMs = this.#context.wallMs();
    for (let left = count; left > 0; left--) {
      const op = takeOperation();
      queue.push(op);
      const { stamp, flags } = readRequest(body, op.request);
      disarm(op.request);
      op.prepare(keyspace, queue);
      checkStamp(stamp, nowMs);
      if (op.handler.scope === "partition") {
        placeWalk(op, this.#access.keyspaceWith(keyspace, Access.Read), this.#context);
      }
      if (isReadOnly && op.handler.mayWrite) this.#access.accessTo(keyspace, Access.Write);
      if ((flags & Flag.Cache) !== 0 && this.#datagram === null) {
        op.holder = this.#openLeases().holder;
      }
    }
    if (!body.done) throw new FormatError("bytes follow the frame's last operation");
  }

  #startOperation(op: QueuedOperation): void {
    this.#nextOperation = op.next;
    this.stage(op);
  }

  #openLeases(): Leases {
    if (this.#datagram !== null) {
      throw new RefusedRequest(ErrorCode.UseTcp, "leases need a connection; use TCP");
    }
    return this.#leases ??= new Leases(requireNode(this.#context), this.out, () => this.wake());
  }

  #inspect(id: number, body: Reader): void {
    if (this.#datagram !== null) {
      throw new RefusedRequest(ErrorCode.UseTcp, "Inspect needs a connection; use TCP");
    }
    this.#inspection ??= new Inspection(requireNode(this.#context), this.#access);
    const reply = this.#inspection.answer(body);
    this.#inOrder(id, (out) => writeJsonFrame(out, Opcode.InspectReply, reply, id));
  }

  /** A wrong secret ends the connection, so that each guess costs a new one. */
  #login(id: number, body: Reader): void {
    if (this.#access.login(body.bytes.subarray(body.at, body.end))) {
      this.#scanner = this.#newScanner();
      return this.#inOrder(id, ack(id));
    }
    this.#inOrder(id, error(id, ErrorCode.Denied, "not applied: the secret is wrong"));
    this.finish();
  }

  #newScanner(): FrameScanner {
    const { limits } = this.#context;
    if (this.#access.rights.isKnown) return new FrameScanner(limits);
    return new FrameScanner({ ...limits, frameBytesMax: STRANGER_BYTES_MAX });
  }

  #control(opcode: number, id: number, body: Reader): void {
    const overtakes = carriesLength(opcode);
    const now = (compose: Compose) =>
      overtakes ? this.#send(id, composed(compose)) : this.#inOrder(id, compose);
    const later = () => {
      const fill = overtakes ? (send: () => void) => send() : this.defer();
      this.#promised++;
      return (compose: Compose) => {
        this.#promised--;
        fill(() => this.#send(id, composed(compose)));
        this.wake();
      };
    };
    handleControl({ opcode, id, body, now, later }, this.#context, this.#access);
  }

  #inOrder(id: number, compose: Compose): void {
    const frame = composed(compose);
    this.window.composedBytes += frame.length;
    this.reply(() => {
      this.window.composedBytes -= frame.length;
      this.#send(id, frame);
    });
  }

  /** The stream cannot be cut into frames any more. */
  #giveUp(code: number, message: string): void {
    const { bytes, at, length } = this.input;
    const id = length >= HEADER_BYTES ? readU16(bytes, at + 1) : 0;
    this.#inOrder(id, error(id, code, message));
    this.finish();
  }

  #endReply(reply: X253Reply): void {
    reply.end(this.#context.directory.map?.epoch ?? 0);
    this.#datagram?.fit(reply.id, reply.frame);
    reply.pieces.moveTo(this.out, this.connection);
  }

  /** Moves a whole frame to the output. */
  #send(id: number, frame: Writer): void {
    this.#datagram?.fit(id, frame);
    this.out.raw(frame.bytes, 0, frame.length);
  }
}

function composed(compose: Compose): Writer {
  const frame = new Writer();
  compose(frame);
  return frame;
}

/** To a client, the kinds and flags that only nodes may send are as unknown as any other. */
function disarm(request: Request): void {
  const { kind } = request;
  if (kind === Kind.Phase || kind === Kind.Wait || kind === Kind.Load) request.kind = 0;
  request.flags &= ~(Flag.Planned | Flag.Silent | Flag.InTurn);
  request.steps?.forEach(disarm);
}
