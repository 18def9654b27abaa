/**
 * What a partition knows of transactions across partitions: the intents that lock its keys and, as their
 * home, its decisions. Like the outcomes, every copy keeps them from the updates that it applies, whole and
 * outside the arenas. So they survive a promotion without decoding, move with the partition and reach the disk.
 *
 * An update changes them by a **note** before its outcome:
 *
 *     stamp:8 origin:8 02 length:4 kind:1 reserved-bytes:4 wall-ms:8 body
 */
import {
  cloneBytes,
  FormatError,
  Reader,
  readF64,
  readU32,
  type Writer,
} from "../../protocol/bytes.ts";
import type { TransactionId } from "../../protocol/phase.ts";
import type { MemoryAccount } from "../storage/mod.ts";
import { StampCeilings } from "./ceilings.ts";

export const NoteKind = {
  /** The body is the Prepare, and then as `bytes32` each script that it names by its SHA-1. */
  Prepared: 1,
  /** The rest all drop the intent. */
  Dropped: 2,
  /** The body is the Commit's header. */
  Committed: 3,
  /** It may never commit, and nor may its origin's earlier ones. */
  Refused: 4,
  Forgotten: 5,
  /** It concerns no transaction. The body is the saved outcomes of a partition whose slots come here. */
  Outcomes: 6,
} as const;

export interface Note extends TransactionId {
  readonly kind: number;
  /** What its steps will add. Every node that holds the partition keeps that much free for them. */
  readonly reservedBytes: number;
  /** The time at which its steps run. */
  readonly wallMs: number;
  readonly body: Uint8Array;
}

/** It stands where an outcome says whether it is a retry's. */
const MARK = 2;
const MARK_AT = 16;
const KIND_AT = 21;
const BODY_AT = 34;

/** For the part of an update that follows its changes, which has an outcome's length at least. */
export function startsWithNote(update: Uint8Array, at: number): boolean {
  return update[at + MARK_AT] === MARK;
}

export function noteEnd(update: Uint8Array, at: number): number {
  const end = at + KIND_AT + readU32(update, at + MARK_AT + 1);
  if (!(end >= at + BODY_AT)) throw new FormatError("a note lacks some of its fields");
  return end;
}

export function writeNote(out: Writer, note: Note): void {
  out.f64(note.stamp);
  out.f64(note.origin);
  out.u8(MARK);
  const lengthAt = out.beginLength();
  out.u8(note.kind);
  out.u32(note.reservedBytes);
  out.f64(note.wallMs);
  out.raw(note.body);
  out.endLength(lengthAt);
}

/** Its body, if the note at `at` has outcomes. */
export function outcomesIn(update: Uint8Array, at: number): Reader | null {
  if (update[at + KIND_AT] !== NoteKind.Outcomes) return null;
  return new Reader(update, at + BODY_AT, noteEnd(update, at));
}

export function readNote(update: Uint8Array, at: number): Note {
  return {
    stamp: readF64(update, at),
    origin: readF64(update, at + 8),
    kind: update[at + KIND_AT],
    reservedBytes: readU32(update, at + KIND_AT + 1),
    wallMs: readF64(update, at + KIND_AT + 5),
    body: cloneBytes(update, at + BODY_AT, noteEnd(update, at)),
  };
}

export function nameOf({ origin, stamp }: TransactionId): string {
  return `${origin} ${stamp}`;
}

export class Intents {
  /** Both by `nameOf`. */
  readonly prepared: Map<string, Note> = new Map();
  readonly decisions: Map<string, Note> = new Map();
  #refused = new StampCeilings();
  readonly #reserved: MemoryAccount;

  constructor(reserved: MemoryAccount) {
    this.#reserved = reserved;
  }

  get isEmpty(): boolean {
    return this.prepared.size + this.decisions.size + this.#refused.highest === 0;
  }

  isRefused({ origin, stamp }: TransactionId): boolean {
    return this.#refused.covers(origin, stamp);
  }

  apply(note: Note): void {
    const name = nameOf(note);
    this.#reserved.charge(note.reservedBytes - (this.prepared.get(name)?.reservedBytes ?? 0));
    if (note.kind === NoteKind.Prepared) return void this.prepared.set(name, note);
    this.prepared.delete(name);
    if (note.kind === NoteKind.Committed) this.decisions.set(name, note);
    else if (note.kind === NoteKind.Forgotten) this.decisions.delete(name);
    else if (note.kind === NoteKind.Refused) this.#refused.raise(note.origin, note.stamp);
  }

  save(out: Writer): void {
    this.#refused.save(out);
    out.u32(this.prepared.size + this.decisions.size);
    for (const notes of [this.prepared, this.decisions]) {
      for (const note of notes.values()) writeNote(out, note);
    }
  }

  /** It must be new. */
  restore(input: Reader): this {
    this.#refused = StampCeilings.read(input);
    for (let left = input.u32(); left > 0; left--) {
      const at = input.skip(KIND_AT);
      input.skip(noteEnd(input.bytes, at) - input.at);
      this.apply(readNote(input.bytes, at));
    }
    return this;
  }
}
