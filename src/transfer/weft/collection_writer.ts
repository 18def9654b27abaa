/**
 * Stores collections. Each is built under a temporary key in its own key's slot, and renamed once it is
 * whole, so nobody sees half of one and a failure leaves the old value. A temporary key expires, in case
 * the import is killed. So every step first checks that it is still there.
 */
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { Flag, Kind, Status } from "../../../protocol/operation.ts";
import { CommandRequest } from "../../client/command_request.ts";
import type { Dispatcher } from "../../client/dispatcher.ts";
import { WeftError } from "../../client/mod.ts";
import type { ClientRequest } from "../../client/request.ts";
import { slotOf } from "../../placement/slots.ts";
import type { CollectionPart } from "../collection_part.ts";
import { isRefusal, type KeyRefusal, type RefusedEntry } from "./refusal.ts";
import { encodedAdder, failedCommandOf, keyRequest, TransactionRequest } from "./steps.ts";
import { Throttle } from "./throttle.ts";
import { type CollectionDraft, pagesOf } from "../collections/commands.ts";

/** Counted from its latest part. */
const DRAFT_TTL_MS = 10 * 60_000;
const CLEAN_UP_MS = 2000;
/**
 * A node runs all that has arrived before it sends its next heartbeat, so only this many words are on
 * their way at once. A command counts as some more.
 */
const WORDS_IN_FLIGHT = 8192;
const COMMAND_COST = 32;

const DRAFT_LOST: KeyRefusal = {
  code: "command",
  reason: "its earlier parts were evicted, or expired while the input stalled",
};

interface KeyDraft extends CollectionDraft {
  hasBegun: boolean;
  hasFailed: boolean;
}

export class CollectionWriter {
  readonly #dispatcher: Dispatcher;
  readonly #prefix = `weft-import:${randomBytes(8).toString("hex")}`;
  /** By slot, a hash tag that leads to it. */
  readonly #tags = new Map<number, number>();
  #nextTag = 0;
  #draftCount = 0;
  readonly #throttle = new Throttle(WORDS_IN_FLIGHT);
  #isClosed = false;
  /** The draft that further parts go to, and all whose temporary keys may exist. */
  #latest: KeyDraft | null = null;
  readonly #drafts = new Set<KeyDraft>();

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  /** A collection's parts come in order, though perhaps not to their end. One call runs at a time. */
  async write(parts: CollectionPart[]): Promise<RefusedEntry[]> {
    const drafts = parts.map((part) => part.part === 1 ? this.#begin(part.key) : this.#latest!);
    const added = await Promise.all(parts.map((part, at) => this.#add(part, drafts[at])));
    const refusals = await Promise.all(
      parts.map((part, at): KeyRefusal | null | Promise<KeyRefusal | null> => {
        const draft = drafts[at];
        if (draft.hasFailed) return { code: "reported" };
        if (added[at] !== null) draft.hasFailed = true;
        return added[at] ?? (part.end === "whole" ? this.#publish(part, draft) : null);
      }),
    );
    const isOpen = parts.at(-1)?.end === "more" && !this.#latest?.hasFailed;
    if (parts.length > 0) await this.#discardAllBut(isOpen ? this.#latest : null);
    return refusals.flatMap((refusal, at) =>
      refusal === null ? [] : { ...refusal, entry: parts[at] }
    );
  }

  /** What cannot be deleted now expires by itself. */
  close(): Promise<void> {
    this.#isClosed = true;
    return this.#discardAllBut(null, CLEAN_UP_MS).catch(() => {});
  }

  #begin(key: Uint8Array): KeyDraft {
    const slot = slotOf(key, 0, key.length);
    for (; !this.#tags.has(slot); this.#nextTag++) {
      const tag = Buffer.from(`${this.#nextTag}`);
      this.#tags.set(slotOf(tag, 0, tag.length), this.#nextTag);
    }
    const name = `${this.#prefix}:${this.#draftCount++}{${this.#tags.get(slot)}}`;
    this.#latest = { key: Buffer.from(name), group: null, hasBegun: false, hasFailed: false };
    this.#drafts.add(this.#latest);
    return this.#latest;
  }

  async #add(part: CollectionPart, draft: KeyDraft): Promise<KeyRefusal | null> {
    if (draft.hasFailed || part.end === "cancelled") return null;
    const { type, encoded } = part;
    const addPage = (cost: number, steps: () => ClientRequest[]) =>
      this.#throttle.run(cost, () => this.#addPage(draft, steps()));
    if (encoded?.wordCount === 0) return null;
    if (encoded) return addPage(encoded.wordCount, () => [encodedAdder(type, draft.key, encoded)]);
    const refusals = await Promise.all(
      pagesOf(part, draft).map((commands) =>
        addPage(
          commands.reduce((sum, words) => sum + COMMAND_COST + words.length, 0),
          () => commands.map(([name, ...args]) => new CommandRequest(name, args)),
        )
      ),
    );
    return refusals.find((refusal) => refusal !== null) ?? null;
  }

  async #addPage(draft: KeyDraft, steps: ClientRequest[]): Promise<KeyRefusal | null> {
    if (this.#isClosed) return { code: "reported" };
    return await this.#run(draft, [...steps, expire(draft.key, DRAFT_TTL_MS, Flag.RelativeExpiry)]);
  }

  async #publish(
    { key, expiresAtMs }: CollectionPart,
    draft: KeyDraft,
  ): Promise<KeyRefusal | null> {
    const rename = keyRequest(Kind.Rename, draft.key).withArgument(key, "key");
    const refusal = await this.#run(draft, [rename, expire(key, expiresAtMs, 0)]);
    if (refusal === null) this.#drafts.delete(draft);
    return refusal;
  }

  /** The client keeps the order of these calls, since they are on one key. */
  async #run(draft: KeyDraft, steps: ClientRequest[]): Promise<KeyRefusal | null> {
    const check = keyRequest(Kind.Check, draft.key, draft.hasBegun ? Flag.IfPresent : 0);
    check.count = steps.length;
    draft.hasBegun = true;
    const request = new TransactionRequest(draft.key, [check, ...steps]);
    try {
      await this.#dispatcher.submit([request], undefined, () => {});
    } catch (error) {
      if (error instanceof WeftError && isRefusal(error.code)) return { code: error.code };
      throw error;
    }
    const results = request.result.steps!;
    return failedCommandOf(results) ??
      (results.every(({ status }) => status === Status.Ok) ? null : DRAFT_LOST);
  }

  async #discardAllBut(kept: KeyDraft | null, timeoutMs?: number): Promise<void> {
    const drafts = [...this.#drafts].filter((draft) => draft !== kept);
    const deletes = drafts.map(({ key }) => keyRequest(Kind.Delete, key));
    await this.#dispatcher.submit(deletes, { timeoutMs }, () => {});
    for (const draft of drafts) this.#drafts.delete(draft);
  }
}

function expire(key: Uint8Array, expiresAtMs: number, flags: number): ClientRequest {
  return Object.assign(keyRequest(Kind.Expire, key, flags), { expiresAtMs });
}
