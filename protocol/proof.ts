/**
 * How the two ends of a cluster link prove that they know the cluster secret without sending it.
 * Each sends a nonce, and then an HMAC of both. The dialler proves itself first, so that whoever can
 * merely connect gets nothing to guess the secret from.
 */
import { FormatError, type Reader, Writer } from "./bytes.ts";
import type { Refusal } from "./control.ts";
import { beginFrame, FrameSplitter, Link, readJson, writeJsonFrame } from "./link.ts";

export const NONCE_BYTES = 16;
export const ONE_SECRET = "one end has a cluster secret and the other has none";

export interface Prover {
  nonce(): Uint8Array;
  /** HMAC-SHA-256 under the cluster secret. */
  sign(message: Uint8Array): Uint8Array;
  /** In constant time. */
  isEqual(a: Uint8Array, b: Uint8Array): boolean;
}

export interface ProofOwner {
  write(bytes: Uint8Array): void;
  proved(): void;
  /** The connection must be closed. */
  failed(reason: string): void;
}

export function refusalFrame(reason: string): Uint8Array {
  const out = new Writer();
  writeJsonFrame(out, Link.Refuse, { reason });
  return out.take();
}

/** Neither end sends anything else until the last proof has been given. */
export class Proof {
  readonly #prover: Prover;
  readonly #owner: ProofOwner;
  readonly #isDialler: boolean;
  readonly #nonce: Uint8Array;
  readonly #splitter = new FrameSplitter((opcode, _id, body) => this.#frame(opcode, body));
  #theirNonce: Uint8Array | null = null;

  constructor(prover: Prover, owner: ProofOwner, side: "dialler" | "acceptor") {
    this.#prover = prover;
    this.#owner = owner;
    this.#isDialler = side === "dialler";
    this.#nonce = prover.nonce();
    if (this.#isDialler) this.#send(Link.Challenge, this.#nonce);
  }

  received(bytes: Uint8Array): void {
    try {
      this.#splitter.push(bytes);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.#splitter.stop();
      this.#owner.failed(error.message);
    }
  }

  #frame(opcode: number, body: Reader): void {
    const bytes = body.bytes.subarray(body.at, body.end);
    if (opcode === Link.Refuse) throw new FormatError(String(readJson<Refusal>(body).reason));
    if (this.#theirNonce === null) {
      if (opcode !== Link.Challenge || bytes.length !== NONCE_BYTES) {
        throw new FormatError(ONE_SECRET);
      }
      this.#theirNonce = bytes;
      if (this.#isDialler) return this.#send(Link.Proof, this.#proofOf(true, bytes));
      return this.#send(Link.Challenge, this.#nonce);
    }
    const expected = this.#proofOf(!this.#isDialler, this.#theirNonce);
    if (opcode !== Link.Proof || !this.#prover.isEqual(bytes, expected)) {
      throw new FormatError("the two ends have different cluster secrets");
    }
    if (!this.#isDialler) this.#send(Link.Proof, this.#proofOf(false, this.#theirNonce));
    this.#splitter.stop();
    this.#owner.proved();
  }

  #proofOf(byDialler: boolean, theirNonce: Uint8Array): Uint8Array {
    const nonces = this.#isDialler ? [this.#nonce, theirNonce] : [theirNonce, this.#nonce];
    return this.#prover.sign(Uint8Array.of(byDialler ? 1 : 2, ...nonces[0], ...nonces[1]));
  }

  #send(opcode: number, body: Uint8Array): void {
    const out = new Writer();
    const lengthAt = beginFrame(out, opcode);
    out.raw(body);
    out.endLength(lengthAt);
    this.#owner.write(out.take());
  }
}
