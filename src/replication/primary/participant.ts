/**
 * A primary's part in transactions across partitions. It judges each phase by the replica's intents, and
 * gives the note by which the phase changes them. What it derives from them lasts for one term.
 */
import { NO_BYTES, Reader, Writer } from "../../../protocol/bytes.ts";
import { Flag, Request, Status } from "../../../protocol/operation.ts";
import { readRequest, writeRequest } from "../../../protocol/operation_codec.ts";
import {
  decodeHeader,
  hasOption,
  Phase,
  type PhaseHeader,
  phaseOf,
  PhaseOption,
} from "../../../protocol/phase.ts";
import {
  checkPhase,
  execute,
  type Execution,
  handlerOf,
  type Operation,
  type Runnable,
} from "../../commands/mod.ts";
import type { Context } from "../../link/context.ts";
import { nameOf, type Note, NoteKind, writeNote } from "../intents.ts";
import type { Replica } from "../replica.ts";
import type { Backlog } from "./backlog.ts";
import { Locks } from "./locks.ts";

/** New transactions wait while a partition's intents hold this much. */
const INTENT_BYTES_MAX = 4 * 1024 * 1024;

/** An intent or a decision, which must not be left for ever. */
export interface Unsettled {
  readonly header: PhaseHeader;
  /** Null for a decision. */
  readonly prepare: Runnable | null;
  /** When its transaction was last heard of, or Infinity while this node is settling it. */
  activeAtMs: number;
}

interface HeldIntent extends Unsettled {
  readonly prepare: Runnable;
  readonly note: Note;
  /** The sources that its steps name by their SHA-1. A cache may lose them before the Finish. */
  readonly scripts: Uint8Array[];
  /** The gate has extended the arenas for it. */
  readonly hasFreeSpace: boolean;
}

export class Participant {
  /** For the update that is open. */
  #note: Note | null = null;
  readonly locks: Locks;
  readonly #intents = new Map<string, HeldIntent>();
  readonly #decisions = new Map<string, Unsettled>();
  #intentBytes = 0;
  readonly #context: Context;
  readonly #replica: Replica;

  constructor(context: Context, replica: Replica) {
    this.#context = context;
    this.#replica = replica;
    this.locks = new Locks(replica.seed);
    for (const notes of [replica.intents?.prepared, replica.intents?.decisions]) {
      for (const note of notes?.values() ?? []) this.#take(note, false);
    }
  }

  get isIdle(): boolean {
    return this.#intents.size + this.#decisions.size === 0;
  }

  get hasIntents(): boolean {
    return this.#intents.size > 0;
  }

  /** Maintenance would give back the space that an intent is to fill. */
  get keepsFreeSpace(): boolean {
    for (const intent of this.#intents.values()) if (intent.hasFreeSpace) return true;
    return false;
  }

  /** Keys expire by this time, so that an intent finds those that it has checked. */
  get wallMs(): number {
    let { wallMs } = this.#context;
    for (const { note } of this.#intents.values()) wallMs = Math.min(wallMs, note.wallMs);
    return wallMs;
  }

  *unsettled(): Iterable<Unsettled> {
    yield* this.#intents.values();
    yield* this.#decisions.values();
  }

  /** Whether the operation must wait for intents to end. */
  blocks(op: Operation, backlog: Backlog | null): boolean {
    return this.locks.blocks(op) || hasOption(op.request, PhaseOption.Locks) &&
        (this.#intentBytes > INTENT_BYTES_MAX || backlog?.holdsLocksBack === true);
  }

  /**
   * A Finish runs for as long as its intent is there, whoever sends it. After that its result is the first
   * one's, if that is remembered.
   */
  wasFinished({ request, result }: Operation): boolean {
    const header = decodeHeader(request.argument);
    if (this.#intents.get(nameOf(header))?.header.serial === header.serial) return false;
    request.flags |= Flag.Retry;
    if (!this.#replica.recall(request, result)) result.reset(Status.NotFound);
    return true;
  }

  /** False if its transaction has been given up. Otherwise its steps see the same time and random seed on every run. */
  enter({ request, handler }: Operation, execution: Execution): boolean {
    const phase = phaseOf(request);
    if (handler.scope === "none") return true;
    const header = decodeHeader(request.argument);
    const intent = this.#intents.get(nameOf(header));
    if (phase === Phase.Commit && this.#replica.intents?.isRefused(header)) return false;
    if (intent === undefined && !hasOption(request, PhaseOption.Locks)) return false;
    if (intent !== undefined) intent.activeAtMs = Math.max(intent.activeAtMs, this.#context.nowMs);
    const { scripts } = execution;
    for (const source of intent?.scripts ?? []) scripts.name(scripts.add(source, 0, source.length));
    execution.repeat(intent?.note.wallMs ?? execution.wallMs, header.stamp % 2 ** 31 + 1);
    return true;
  }

  /** Runs a phase that has been admitted, to add so many bytes. Its update must have `writeNote`. */
  run(op: Operation, execution: Execution, addedBytes: number, hasFreeSpace: boolean): void {
    const { handler, request, result } = op;
    const phase = phaseOf(request);
    const header = decodeHeader(request.argument);
    const name = nameOf(header);
    const note = (kind: number, body: Uint8Array = NO_BYTES, reservedBytes = 0) => {
      const { origin, stamp } = header;
      this.#note = { origin, stamp, kind, body, reservedBytes, wallMs: execution.wallMs };
      this.#take(this.#note, hasFreeSpace);
    };
    if (phase === Phase.Prepare) result.reset(checkPhase(execution, request));
    else execute(execution, handler, request, result);
    if (result.status !== Status.Ok) return;
    if (phase === Phase.Prepare) note(NoteKind.Prepared, encode(request, execution), addedBytes);
    else if (phase === Phase.Forget) note(NoteKind.Forgotten);
    else if (phase === Phase.Ask) {
      result.reset(this.#intents.has(name) ? Status.Ok : Status.NotFound);
    } else if (phase === Phase.Resolve) {
      if (this.#decisions.has(name)) return;
      result.status = Status.NotFound;
      note(NoteKind.Refused);
    } else if (header.participants.length > 0) note(NoteKind.Committed, request.argument);
    else if (this.#intents.has(name)) note(NoteKind.Dropped);
  }

  writeNote(out: Writer): void {
    if (this.#note !== null) writeNote(out, this.#note);
    this.#note = null;
  }

  #take(note: Note, hasFreeSpace: boolean): void {
    const name = nameOf(note);
    const activeAtMs = this.#context.nowMs;
    const old = this.#intents.get(name);
    if (old !== undefined) {
      this.#intents.delete(name);
      this.#count(old, -1);
      this.#context.requestFlush();
    }
    if (note.kind === NoteKind.Prepared) {
      const input = new Reader(note.body);
      const request = readRequest(input, new Request());
      const scripts = [];
      while (!input.done) scripts.push(input.bytes32());
      const prepare = { request, handler: handlerOf(request) };
      const header = decodeHeader(request.argument);
      const intent = { header, prepare, note, scripts, hasFreeSpace, activeAtMs };
      this.#intents.set(name, intent);
      this.#count(intent, 1);
    } else if (note.kind === NoteKind.Committed) {
      this.#decisions.set(name, { header: decodeHeader(note.body), prepare: null, activeAtMs });
    } else if (note.kind === NoteKind.Forgotten) this.#decisions.delete(name);
  }

  #count({ prepare, note }: HeldIntent, change: number): void {
    this.locks.count(prepare, change);
    this.#intentBytes += change * note.body.length;
  }
}

function encode(request: Request, { scripts }: Execution): Uint8Array {
  const out = new Writer();
  writeRequest(out, request);
  const named = request.steps!.filter((step) => handlerOf(step).call?.script === "sha").map(
    ({ words }) => scripts.find(scripts.shaAt(words!.bytes, words!.start(1), words!.end(1))),
  );
  for (const script of new Set(named)) if (script !== null) out.bytes32(script.source);
  return out.bytes.subarray(0, out.length);
}
