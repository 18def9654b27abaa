/**
 * The binary protocol's responses. An operation's opcode and opaque are read again from the header
 * before its key, so that nothing is kept for a request but its operation.
 */
import {
  BINARY_COMMANDS,
  BinaryStatus,
  opaqueOf,
  PACKET_HEADER_BYTES,
  type PacketId,
  writeResponseHeader,
} from "../../../protocol/memcached_binary.ts";
import { describeError, Kind, type Result, Status } from "../../../protocol/operation.ts";
import { writeLatin1 } from "../../../protocol/text_output.ts";
import { parseUnsigned } from "../../commands/mod.ts";
import type { QueuedOperation } from "../queued_operation.ts";
import type { DialectHost } from "./dialect.ts";
import { ItemOutcome, outcomeOf } from "./outcomes.ts";
import { FIRST_NOTE_BIT, Verb, VERB_MASK } from "./requests.ts";

/** memcached's own. */
const STATUS_TEXTS: Readonly<Record<number, string>> = {
  [BinaryStatus.NotFound]: "Not found",
  [BinaryStatus.Exists]: "Data exists for key.",
  [BinaryStatus.TooLarge]: "Too large.",
  [BinaryStatus.Invalid]: "Invalid arguments",
  [BinaryStatus.NotStored]: "Not stored.",
  [BinaryStatus.NotANumber]: "Non-numeric server-side value for incr or decr",
  [BinaryStatus.Denied]: "Auth failure.",
  [BinaryStatus.UnknownCommand]: "Unknown command",
  [BinaryStatus.OutOfMemory]: "Out of memory",
};

/** Any other error is a temporary failure. */
const ERROR_STATUSES: Readonly<Record<number, number>> = {
  [Status.NotANumber]: BinaryStatus.NotANumber,
  [Status.TooLarge]: BinaryStatus.TooLarge,
  [Status.OutOfMemory]: BinaryStatus.OutOfMemory,
  [Status.Unknown]: BinaryStatus.InternalError,
  [Status.WrongType]: BinaryStatus.Invalid,
};

export function noteFor(verb: Verb, extrasLength: number): number {
  return verb + extrasLength * FIRST_NOTE_BIT;
}

export class BinaryReplies {
  readonly #host: DialectHost;
  readonly #id: PacketId = { opcode: 0, opaque: 0 };
  /** The connection is ending, and nothing more may be written to it. */
  #isMuted = false;

  constructor(host: DialectHost) {
    this.#host = host;
  }

  write(id: PacketId, status: number, text = STATUS_TEXTS[status] ?? "", key = ""): void {
    if (this.#isMuted) return;
    writeResponseHeader(this.#host.out, id, status, 0, key.length, text.length, 0);
    writeLatin1(this.#host.out, key + text);
  }

  /** For an operation's status. */
  writeError(id: PacketId, status: number, result?: Result): void {
    const code = ERROR_STATUSES[status] ?? BinaryStatus.TemporaryFailure;
    const isWeftsOwn = STATUS_TEXTS[code] === undefined || status === Status.WrongType;
    this.write(id, code, isWeftsOwn ? describeError(status, result) : undefined);
  }

  writeResult(op: QueuedOperation): void {
    if (this.#isMuted) return;
    const { request: { key: packet, keyStart }, note } = op;
    const id = this.#id;
    const headerAt = keyStart - (note / FIRST_NOTE_BIT | 0) - PACKET_HEADER_BYTES;
    id.opcode = packet[headerAt + 1];
    id.opaque = opaqueOf(packet, headerAt);
    const { name, isQuiet } = BINARY_COMMANDS[id.opcode]!;
    const outcome = outcomeOf(op);
    if ((note & VERB_MASK) === Verb.Get || (note & VERB_MASK) === Verb.Touch) {
      this.#writeItem(op, outcome, name === "getk" || name === "gatk", isQuiet);
    } else if (outcome === ItemOutcome.Done) {
      if (!isQuiet) this.#writeDone(op);
    } else if (outcome === ItemOutcome.Failed) this.writeError(id, op.result.status, op.result);
    else if (
      outcome === ItemOutcome.Exists || outcome === ItemOutcome.NotStored && name === "add"
    ) {
      this.write(id, BinaryStatus.Exists);
    } else if (outcome === ItemOutcome.NotFound || name === "replace") {
      this.write(id, BinaryStatus.NotFound);
    } else this.write(id, BinaryStatus.NotStored);
  }

  #writeItem(op: QueuedOperation, outcome: ItemOutcome, hasKey: boolean, isQuiet: boolean): void {
    const { out } = this.#host;
    const { request: { key, keyStart }, result } = op;
    const keyLength = hasKey ? op.request.keyEnd - keyStart : 0;
    if (outcome === ItemOutcome.Done) {
      const { value, valueStart, valueEnd, version } = result;
      writeResponseHeader(out, this.#id, 0, 4, keyLength, valueEnd - valueStart, version);
      out.u32(result.clientFlags);
      out.raw(key, keyStart, keyStart + keyLength);
      out.raw(value, valueStart, valueEnd);
    } else if (outcome === ItemOutcome.Failed) {
      this.writeError(this.#id, result.status, result);
      // memcached never fails a quiet retrieval, and clients take the error for the end of their batch.
      // They would then take the batch's other values for the answers to later requests.
      this.#isMuted = isQuiet;
      if (isQuiet) this.#host.end();
    } else if (isQuiet) return;
    else if (!hasKey) this.write(this.#id, BinaryStatus.NotFound);
    else {
      writeResponseHeader(out, this.#id, BinaryStatus.NotFound, 0, keyLength, 0, 0);
      out.raw(key, keyStart, keyStart + keyLength);
    }
  }

  #writeDone({ request, result }: QueuedOperation): void {
    const { out } = this.#host;
    const isSum = request.kind === Kind.AddToItem;
    writeResponseHeader(out, this.#id, BinaryStatus.Ok, 0, 0, isSum ? 8 : 0, result.version);
    if (!isSum) return;
    const sum = parseUnsigned(result.value, result.valueStart, result.valueEnd)!;
    const at = out.reserve(8);
    out.view.setBigUint64(at, BigInt(sum));
  }
}
