/** The requests that an import is made of. */
import { Buffer } from "node:buffer";
import { writeU32 } from "../../../protocol/bytes.ts";
import { Kind, type Result } from "../../../protocol/operation.ts";
import { RESP_ERROR } from "../../../protocol/resp_types.ts";
import { ClientRequest } from "../../client/request.ts";
import type { CollectionType, EncodedItems } from "../collection_part.ts";
import { ADDERS } from "../collections/commands.ts";
import type { KeyRefusal } from "./refusal.ts";

const ADDER_NAMES = new Map(
  Object.entries(ADDERS).map(([type, name]) => [type, Buffer.from(name)]),
);

export function keyRequest(kind: number, key: Uint8Array, flags = 0): ClientRequest {
  return new ClientRequest(kind, flags).withKey(key);
}

export class TransactionRequest extends ClientRequest {
  readonly #wireBytes: number;

  constructor(key: Uint8Array, steps: ClientRequest[]) {
    super(Kind.Transaction, 0);
    this.withKey(key).steps = steps;
    this.#wireBytes = steps.reduce((sum, step) => sum + step.wireBytes, super.wireBytes);
  }

  override get wireBytes(): number {
    return this.#wireBytes;
  }
}

/** A step that adds the items to a collection. */
export function encodedAdder(
  type: CollectionType,
  key: Uint8Array,
  { words }: EncodedItems,
): ClientRequest {
  const name = ADDER_NAMES.get(type)!;
  const keyAt = 8 + name.length;
  const call = Buffer.allocUnsafe(keyAt + key.length + words.length);
  writeU32(call, 0, name.length);
  call.set(name, 4);
  writeU32(call, keyAt - 4, key.length);
  call.set(key, keyAt);
  call.set(words, keyAt + key.length);
  const step = keyRequest(Kind.Call, key);
  step.argument = call;
  return step;
}

/** The first error reply among a transaction's results. */
export function failedCommandOf(results: Result[]): KeyRefusal | null {
  const failed = results.find((one) => one.hasValue && one.value[one.valueStart] === RESP_ERROR);
  if (failed === undefined) return null;
  const reason = Buffer.from(failed.value.subarray(failed.valueStart + 1, failed.valueEnd));
  return { code: "command", reason: `${reason}`.trim() };
}
