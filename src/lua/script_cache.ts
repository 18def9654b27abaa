/**
 * The scripts that a node knows. Those that clients call by their SHA-1 are **named**, and kept apart from
 * those that have only been sent whole, so that a flood of one-off scripts does not push them out.
 */
import { copyBytes, equalBytes, latin1Of, ViewedBytes } from "../../protocol/bytes.ts";
import { type CompiledScript, type FuelMeter, interpreter } from "./interpreter.ts";
import { LuaError, type Script, sha1Of, SHA_LENGTH } from "./script.ts";

const NAMED_BYTES_MAX = 8 * 1024 * 1024;
const UNNAMED_BYTES_MAX = 2 * 1024 * 1024;
const COMPILED_BYTES_MAX = 16 * 1024 * 1024;
/** About what an entry takes besides its bytes. */
const ENTRY_BYTES = 512;

/** Drops what was used least recently. */
class BoundedMap<Value> {
  readonly #entries = new Map<string, Value>();
  #newest = "";
  #byteCount = 0;

  constructor(readonly bytesMax: number, readonly sizeOf: (value: Value) => number) {}

  get size(): number {
    return this.#entries.size;
  }

  get(name: string): Value | null {
    const value = this.#entries.get(name);
    if (value === undefined) return null;
    if (name !== this.#newest) {
      this.#entries.delete(name);
      this.#entries.set(this.#newest = name, value);
    }
    return value;
  }

  add(name: string, value: Value): Value {
    this.delete(name);
    this.#byteCount += ENTRY_BYTES + this.sizeOf(value);
    for (const oldest of this.#entries.keys()) {
      if (this.#byteCount <= this.bytesMax) break;
      this.delete(oldest);
    }
    this.#entries.set(this.#newest = name, value);
    return value;
  }

  delete(name: string): void {
    const value = this.#entries.get(name);
    if (value !== undefined) this.#byteCount -= ENTRY_BYTES + this.sizeOf(value);
    this.#entries.delete(name);
  }

  clear(): void {
    this.#entries.clear();
    this.#byteCount = 0;
  }
}

const sourceBytes = ({ source }: Script) => source.length;

export class ScriptCache {
  readonly #named = new BoundedMap(NAMED_BYTES_MAX, sourceBytes);
  readonly #unnamed = new BoundedMap(UNNAMED_BYTES_MAX, sourceBytes);
  readonly #compiled = new BoundedMap<CompiledScript>(
    COMPILED_BYTES_MAX,
    ({ image }) => image.byteCount,
  );
  // A request asks several times, and most often for what the one before it did.
  #lastSent: Script | null = null;
  #lastSha = "";
  readonly #lastShaBytes = new ViewedBytes(SHA_LENGTH);

  get size(): number {
    return this.#named.size + this.#unnamed.size;
  }

  /** The text of a SHA-1 in lower case, or an empty one if the bytes cannot be one. */
  shaAt(bytes: Uint8Array, start: number, end: number): string {
    if (end - start !== SHA_LENGTH) return "";
    if (!equalBytes(this.#lastShaBytes, 0, bytes, start, SHA_LENGTH)) {
      copyBytes(this.#lastShaBytes, 0, bytes, start, end);
      this.#lastSha = latin1Of(bytes, start, end).toLowerCase();
    }
    return this.#lastSha;
  }

  find(sha: string): Script | null {
    return this.#named.get(sha) ?? this.#unnamed.get(sha);
  }

  isNamed(sha: string): boolean {
    return this.#named.get(sha) !== null;
  }

  /** Keeps a copy of the source. */
  add(bytes: Uint8Array, start: number, end: number): Script {
    const last = this.#lastSent;
    const isLast = last !== null && last.source.length === end - start &&
      equalBytes(last.source, 0, bytes, start, end - start);
    const sha = isLast ? last.sha : sha1Of(bytes.subarray(start, end));
    const known = this.find(sha);
    if (known !== null) return this.#lastSent = known;
    const source = new ViewedBytes(end - start);
    copyBytes(source, 0, bytes, start, end);
    return this.#lastSent = this.#unnamed.add(sha, { sha, source });
  }

  name(script: Script): void {
    this.#unnamed.delete(script.sha);
    this.#named.add(script.sha, script);
  }

  findCompiled({ sha }: Script): CompiledScript | null {
    return this.#compiled.get(sha);
  }

  /** It throws as the interpreter does, and forgets a script that is not Lua. */
  compile({ sha, source }: Script, meter: FuelMeter): CompiledScript {
    try {
      return this.#compiled.add(sha, interpreter().compile(source, meter));
    } catch (error) {
      if (error instanceof LuaError) this.#unnamed.delete(sha);
      throw error;
    }
  }

  clear(): void {
    for (const map of [this.#named, this.#unnamed, this.#compiled]) map.clear();
    this.#lastSent = null;
  }
}
