/**
 * Finds where an X253 frame ends. Plain frames give no total length, so the scanner walks their
 * fields, and remembers its place: a frame that arrives in any number of pieces is walked once.
 * It holds no bytes, and refuses a length as soon as it has seen it.
 */
import { readU16, readU32 } from "./bytes.ts";
import { KEY_BYTES_MAX } from "./operation.ts";
import {
  ABSENT,
  carriesLength,
  ErrorCode,
  FrameError,
  HEADER_BYTES,
  Opcode,
  opcodeText,
} from "./x253.ts";

export interface FrameLimits {
  frameBytesMax: number;
  valueBytesMax: number;
}

/** What a run of `bytes32` fields holds. */
const Fields = { Keys: 0, Pairs: 1, Values: 2, Other: 3 } as const;

export const INCOMPLETE = -1;

export class FrameScanner {
  readonly #limits: FrameLimits;
  readonly #keysAsked: ((id: number) => number) | undefined;
  /** From the frame's start to the next field. 0 until the frame's fixed part has been read. */
  #offset = 0;
  #fieldsLeft = 0;
  #fields: number = Fields.Other;

  /** Only a client can measure a Server-List, by saying how many keys its request had. */
  constructor(limits: FrameLimits, keysAsked?: (id: number) => number) {
    this.#limits = limits;
    this.#keysAsked = keysAsked;
  }

  /**
   * The size of the frame at `start`, or {@link INCOMPLETE}; then call again with more of the same
   * frame, which may have moved. Throws {@link FrameError}.
   */
  measure(bytes: Uint8Array, start: number, end: number): number {
    if (this.#offset === 0 && !this.#open(bytes, start, end - start)) return INCOMPLETE;
    while (this.#fieldsLeft > 0) {
      const at = start + this.#offset;
      if (end - at < 4) return INCOMPLETE;
      const length = this.#fieldBytes(readU32(bytes, at));
      this.#fieldsLeft--;
      this.#offset += 4 + length;
      this.#checkSize();
    }
    const size = this.#offset;
    if (size > end - start) return INCOMPLETE;
    this.#offset = 0;
    return size;
  }

  #open(bytes: Uint8Array, at: number, held: number): boolean {
    if (held === 0) return false;
    const opcode = bytes[at];
    switch (opcode) {
      case Opcode.Get:
      case Opcode.Delete:
      case Opcode.SendKeyServerMapping:
        return held >= 5 && this.#expect(5, readU16(bytes, at + 3), Fields.Keys);
      case Opcode.Put:
        return held >= 5 && this.#expect(5, 2 * readU16(bytes, at + 3), Fields.Pairs);
      case Opcode.Values:
        return held >= 5 && this.#expect(5, readU16(bytes, at + 3), Fields.Values);
      case Opcode.Use:
      case Opcode.StopServer:
      case Opcode.StartServer:
      case Opcode.SendKeyRange:
        return held >= 5 && this.#expect(5 + readU16(bytes, at + 3));
      case Opcode.Ack:
      case Opcode.SendStats:
        return this.#expect(HEADER_BYTES);
      case Opcode.Error:
        return held >= 7 && this.#expect(7 + readU16(bytes, at + 5));
      case Opcode.KeyRange:
        return this.#expect(HEADER_BYTES, 2);
      case Opcode.Stats:
        return this.#expect(HEADER_BYTES, 1);
      case Opcode.NeighborList:
        return this.#expect(HEADER_BYTES + 16);
      case Opcode.DeadNeighbor:
        return this.#expect(HEADER_BYTES + 4);
    }
    if (carriesLength(opcode)) return this.#expect(HEADER_BYTES, 1);
    if (opcode === Opcode.ServerList && this.#keysAsked !== undefined) {
      return held >= HEADER_BYTES &&
        this.#expect(HEADER_BYTES + 4 * this.#keysAsked(readU16(bytes, at + 1)));
    }
    throw new FrameError(
      ErrorCode.UnknownOpcode,
      `unknown opcode ${opcodeText(opcode)}; this port speaks X253`,
    );
  }

  #expect(fixedBytes: number, fieldCount = 0, fields: number = Fields.Other): true {
    this.#offset = fixedBytes;
    this.#fieldsLeft = fieldCount;
    this.#fields = fields;
    this.#checkSize();
    return true;
  }

  #fieldBytes(length: number): number {
    const fields = this.#fields;
    if (fields === Fields.Values) return length === ABSENT ? 0 : length;
    if (fields === Fields.Other) return length;
    if (fields === Fields.Keys || this.#fieldsLeft % 2 === 0) {
      if (length > KEY_BYTES_MAX) throw tooLarge("key", length, `${KEY_BYTES_MAX}`);
    } else if (length > this.#limits.valueBytesMax) {
      throw tooLarge("value", length, `${this.#limits.valueBytesMax} (--max-value-size)`);
    }
    return length;
  }

  #checkSize(): void {
    const { frameBytesMax } = this.#limits;
    const leastBytes = this.#offset + 4 * this.#fieldsLeft;
    if (leastBytes > frameBytesMax) {
      throw tooLarge("frame", leastBytes, `${frameBytesMax} (--max-frame-size)`);
    }
  }
}

function tooLarge(what: string, length: number, limit: string): FrameError {
  const message = `a ${what} of ${length} bytes is over the limit of ${limit}`;
  return new FrameError(ErrorCode.TooLarge, message);
}
