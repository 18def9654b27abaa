/**
 * Output that no request asked for, such as messages. It goes between whole replies. Its source cannot
 * be made to wait, so a connection that falls too far behind is cut off.
 */
import type { Sink, Writer } from "../../../../protocol/bytes.ts";
import { type Budget, UNASKED_BYTES } from "../../budget.ts";
import { ReplyPieces, spill } from "../../reply_pieces.ts";
import type { SessionHost } from "../../session.ts";
import type { HeldOutput } from "./held_output.ts";

/** Redis's own limit for a subscriber. A quarter of the budget, if that is more. */
const BACKLOG_BYTES_MAX = 32 * 1024 * 1024;
/** Bytes from this length on are shared between connections, and not copied for each. */
const SHARED_BYTES_MIN = 16 * 1024;

export interface PushOutlet {
  readonly out: Writer;
  readonly connection: HeldOutput;
  /** Part of a reply has been written, and the rest has not. */
  isInsideReply(): boolean;
  /** The session has ended, or is about to. */
  hasEnded(): boolean;
  /** Has the output counted and sent. */
  pushed(isLarge: boolean): void;
}

export class Pushes {
  readonly #outlet: PushOutlet;
  readonly #host: SessionHost;
  /** What waits for the end of a reply. */
  #held: ReplyPieces | null = null;
  #isCutOff = false;

  constructor(outlet: PushOutlet, host: SessionHost) {
    this.#outlet = outlet;
    this.#host = host;
  }

  get heldBytes(): number {
    return this.#held?.length ?? 0;
  }

  /** Where to write one push, which `end` ends. Null if the connection takes no more. */
  begin(): Writer | null {
    const outlet = this.#outlet;
    if (this.#isCutOff || outlet.hasEnded()) return null;
    if (this.#isTooFarBehind(outlet.connection.budget)) {
      this.#isCutOff = true;
      this.#host.requestFlush({
        flush: () => outlet.connection.cutOff("it has left too many messages unread"),
      });
      return null;
    }
    if (outlet.isInsideReply()) return (this.#held ??= new ReplyPieces()).last;
    this.release();
    return outlet.out;
  }

  /** Adds bytes that never change to the push that has been begun. */
  addShared(bytes: Uint8Array): void {
    const out = this.#held?.last ?? this.#outlet.out;
    if (bytes.length < SHARED_BYTES_MIN) return out.raw(bytes);
    out.sendTo(this.#sink());
    this.#sink().write(bytes);
  }

  end(): void {
    spill(this.#held?.last ?? this.#outlet.out, this.#sink());
    this.#outlet.pushed(this.#backlogBytes() > SHARED_BYTES_MIN);
  }

  /** Call it between replies. */
  release(): void {
    if (this.#held === null) return;
    this.#held.moveTo(this.#outlet.out, this.#outlet.connection);
    this.#held = null;
  }

  #sink(): Sink {
    return this.#held ?? this.#outlet.connection;
  }

  #backlogBytes(): number {
    return this.heldBytes + this.#outlet.out.length + this.#outlet.connection.backlogBytes;
  }

  /** The next push is not counted, so one of any size reaches a connection that has kept up. */
  #isTooFarBehind(budget: Budget | undefined): boolean {
    const bytesMax = budget?.isOverrun
      ? UNASKED_BYTES
      : Math.max(BACKLOG_BYTES_MAX, this.#host.limits.totalBytesMax / 4);
    return this.#backlogBytes() > bytesMax;
  }
}
