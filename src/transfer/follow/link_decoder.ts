/** What a master sends on a replication link: reply lines, perhaps a snapshot, and then its stream. */
import { Buffer } from "node:buffer";
import { FormatError } from "../../../protocol/bytes.ts";

const LINE_BYTES_MAX = 4096;
const NO_INPUT: Buffer = Buffer.alloc(0);

export interface LinkSink {
  snapshot(bytes: Uint8Array): void;
  snapshotEnded(): void;
  stream(bytes: Uint8Array): void;
}

export class LinkDecoder {
  #input = NO_INPUT;
  /** What ends the snapshot: so many more bytes, or a mark. Null before its header has come. */
  #end: number | Buffer | null = null;
  #isStreaming = false;

  get isStreaming(): boolean {
    return this.#isStreaming;
  }

  push(chunk: Buffer): void {
    this.#input = this.#input.length === 0 ? chunk : Buffer.concat([this.#input, chunk]);
  }

  /** Null until it is whole. A master sends empty lines while it prepares a snapshot. */
  nextLine(): string | null {
    for (let end; (end = this.#input.indexOf("\n")) >= 0;) {
      const line = this.#take(end + 1).toString("latin1").trim();
      if (line !== "") return line;
    }
    if (this.#input.length > LINE_BYTES_MAX) throw new FormatError("a reply has no end");
    return null;
  }

  /** The master has agreed to go on where an earlier link ended. */
  skipSnapshot(): void {
    this.#isStreaming = true;
  }

  /** For all that follows the reply to PSYNC. */
  drain(sink: LinkSink): void {
    if (!this.#isStreaming && this.#drainSnapshot(sink)) {
      this.#isStreaming = true;
      sink.snapshotEnded();
    }
    if (this.#isStreaming && this.#input.length > 0) sink.stream(this.#take(this.#input.length));
  }

  /** Says whether it has ended. */
  #drainSnapshot(sink: LinkSink): boolean {
    const end = this.#end ??= this.#readHeader();
    if (end === null) return false;
    if (typeof end === "number") {
      const bytes = this.#take(end);
      if (bytes.length > 0) sink.snapshot(bytes);
      return (this.#end = end - bytes.length) === 0;
    }
    const markAt = this.#input.indexOf(end);
    // The last bytes may be the start of the mark.
    const length = markAt >= 0 ? markAt : this.#input.length - end.length + 1;
    if (length > 0) sink.snapshot(this.#take(length));
    if (markAt >= 0) this.#take(end.length);
    return markAt >= 0;
  }

  #readHeader(): number | Buffer | null {
    const line = this.nextLine();
    if (line === null) return null;
    if (/^\$\d{1,15}$/.test(line)) return Number(line.slice(1));
    if (/^\$EOF:.{40}$/.test(line)) return Buffer.from(line.slice(5), "latin1");
    throw new FormatError(`Redis sent ${JSON.stringify(line.slice(0, 200))} for a snapshot`);
  }

  #take(length: number): Buffer {
    const taken = this.#input.subarray(0, length);
    this.#input = this.#input.subarray(taken.length);
    return taken;
  }
}
