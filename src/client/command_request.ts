/** Any command, as a request that travels in a Call frame. Its `argument` holds the words. */
import { Buffer } from "node:buffer";
import { Reader } from "../../protocol/bytes.ts";
import { Kind } from "../../protocol/operation.ts";
import { type BulkReader, readReply, type Reply, ReplyError } from "../../protocol/x253_call.ts";
import { slotOf } from "../placement/slots.ts";
import { findKeys, isWrite } from "./command_keys.ts";
import { NotAppliedError, OutcomeUnknownError } from "./errors.ts";
import { type Argument, check, COMMAND_NAME, wrongArgument } from "./options.ts";
import { ClientRequest } from "./request.ts";

const OPTION_BYTES_MAX = 32;

export class CommandRequest extends ClientRequest {
  readonly #writes: boolean;
  readonly #isWritingScript: boolean;

  constructor(name: string, args: readonly Argument[]) {
    super(Kind.Call, 0);
    check("the command's name", name, COMMAND_NAME);
    const { bytes, starts } = encode([name, ...args.map(wordOf)]);
    const endOf = (at: number) => starts[at + 1] - 4;
    const command = name.toLowerCase();
    const [first = 0, ...others] = findKeys(command, {
      count: 1 + args.length,
      text: (at) =>
        bytes.toString("latin1", starts[at], Math.min(endOf(at), starts[at] + OPTION_BYTES_MAX))
          .toLowerCase(),
    });
    this.#writes = isWrite(command);
    this.#isWritingScript = command === "eval" || command === "evalsha";
    this.argument = bytes;
    this.alone = true;
    this.setKey(bytes, starts[first], endOf(first));
    this.slot = slotOf(bytes, this.keyStart, this.keyEnd);
    if (others.length === 0) return;
    this.otherKeys = others.map((at) => bytes.subarray(starts[at], endOf(at)));
    const slots = new Set(this.otherKeys.map((key) => slotOf(key, 0, key.length))).add(this.slot);
    if (slots.size > 1) this.slots = [...slots];
  }

  override get writes(): boolean {
    return this.#writes;
  }

  /** Throws for an error reply. A command that gives one has changed nothing, unless it is a script. */
  reply<Bulk>(bulk: BulkReader<Bulk>): Reply<Bulk> {
    const { value, valueStart, valueEnd } = this.result;
    try {
      return readReply(new Reader(value, valueStart, valueEnd), bulk);
    } catch (error) {
      if (!(error instanceof ReplyError)) throw error;
      const { message } = error;
      const mayHaveWritten = this.#isWritingScript && !message.startsWith("NOSCRIPT");
      throw new (mayHaveWritten ? OutcomeUnknownError : NotAppliedError)(
        message.startsWith("WRONGTYPE") ? "wrong-type" : "command",
        message,
      );
    }
  }
}

function wordOf(arg: Argument, index: number): string | Uint8Array {
  if (typeof arg === "string" || arg instanceof Uint8Array) return arg;
  if (typeof arg === "bigint") return `${arg}`;
  if (typeof arg === "number" && !Number.isNaN(arg)) {
    return Number.isFinite(arg) ? `${arg}` : arg > 0 ? "+inf" : "-inf";
  }
  const expected = "a string, a Uint8Array, a number or a bigint";
  throw wrongArgument(`argument ${index + 1} of the command`, expected, arg);
}

/** Each word as `bytes32`. `starts` ends with where a further word would start. */
function encode(words: (string | Uint8Array)[]): { bytes: Buffer; starts: number[] } {
  const starts = [4];
  for (const word of words) starts.push(starts[starts.length - 1] + Buffer.byteLength(word) + 4);
  const bytes = Buffer.allocUnsafe(starts[words.length] - 4);
  words.forEach((word, at) => {
    bytes.writeUInt32BE(starts[at + 1] - starts[at] - 4, starts[at] - 4);
    if (typeof word === "string") bytes.write(word, starts[at]);
    else bytes.set(word, starts[at]);
  });
  return { bytes, starts };
}
