/**
 * Lets a script that one node knows run on any. One that is loaded, or first called by its SHA-1, is sent
 * to every other node. A primary that lacks one all the same asks them for it while the call waits.
 */
import { FormatError, latin1Of, NO_BYTES, type Reader } from "../../protocol/bytes.ts";
import { beginFrame, Link } from "../../protocol/link.ts";
import type { Request } from "../../protocol/operation.ts";
import {
  COMMANDS,
  type Execution,
  type Handler,
  hasScript,
  type Operation,
} from "../commands/mod.ts";
import { type Script, type ScriptCache, SOURCE_BYTES_MAX } from "../lua/mod.ts";
import type { Context } from "./context.ts";
import type { Peer } from "./peer.ts";
import type { Peers } from "./peers.ts";

const FIRST_LINK_VERSION = 3;
/** A node that has not answered by then is left out. */
const TIMEOUT_MS = 2000;
/** Beyond so many, a question goes out and is not waited for. */
const QUESTIONS_MAX = 4096;

const Action = { Find: 0, Keep: 1, Flush: 2 } as const;

interface Question {
  readonly awaited: Set<Peer>;
  readonly deadlineMs: number;
  done(): void;
}

export class ScriptExchange {
  readonly cache: ScriptCache;
  readonly #context: Context;
  readonly #peers: Peers;
  readonly #questions = new Map<number, Question>();
  #lastId = 0;

  constructor(context: Context, peers: Peers, cache: ScriptCache) {
    this.#context = context;
    this.#peers = peers;
    this.cache = cache;
  }

  /** Calls `done` once the nodes that answer have it, perhaps at once. */
  share(script: Script, done: () => void): void {
    this.cache.name(script);
    this.#ask(Action.Keep, script.source, done);
  }

  /** The same, once they have forgotten all scripts. */
  flush(done: () => void): void {
    this.cache.clear();
    this.#ask(Action.Flush, NO_BYTES, done);
  }

  /** For what a client has sent this node. Its next call may name the script to another primary. */
  note({ handler, request }: Operation): void {
    if (request.steps === null) this.#take(handler, request);
    else for (const step of request.steps) this.#take(COMMANDS.handlerOf(step), step);
  }

  /** Whether a primary must wait before it runs the operation. It looks for each script once. */
  awaits(op: Operation, execution: Execution): boolean {
    const { handler, request } = op;
    if (request.steps === null ? this.#take(handler, request) === "" : !hasScript(op)) return false;
    const lacking = (request.steps ?? [request]).map((step) =>
      this.#take(COMMANDS.handlerOf(step), step)
    ).filter((sha) => sha !== "");
    if (lacking.length === 0) return false;
    const progress = execution.keepProgress();
    if (progress.scriptSearches === null) {
      const shas = new Set(lacking);
      progress.scriptSearches = shas.size;
      for (const sha of shas) {
        this.#ask(Action.Find, new TextEncoder().encode(sha), () => progress.scriptSearches!--);
      }
    }
    return progress.scriptSearches > 0;
  }

  frame(peer: Peer, opcode: number, body: Reader): void {
    const id = body.u32();
    if (opcode === Link.ScriptAnswer) {
      const question = this.#questions.get(id);
      if (question === undefined) return;
      const isFound = body.u8() === 1;
      if (isFound) this.#keep(body);
      question.awaited.delete(peer);
      if (isFound || question.awaited.size === 0) this.#settle(id, question);
      return;
    }
    const found = this.#carryOut(body.u8(), body);
    const { out } = peer.requests;
    const frame = beginFrame(out, Link.ScriptAnswer);
    out.u32(id);
    out.u8(found === null ? 0 : 1);
    out.bytes32(found?.source ?? NO_BYTES);
    out.endLength(frame);
    this.#context.requestFlush();
  }

  tick(): void {
    for (const [id, question] of this.#questions) {
      const { awaited, deadlineMs } = question;
      for (const peer of awaited) if (!peer.isOpen || peer.isSilent) awaited.delete(peer);
      if (awaited.size === 0 || deadlineMs <= this.#context.nowMs) this.#settle(id, question);
    }
  }

  /** Keeps the script that the request brings or names. Returns its SHA-1 if it is unknown here. */
  #take({ call }: Handler, { words }: Request): string {
    if (call === null || call.script === null) return "";
    const { cache } = this;
    const { bytes } = words!;
    const start = words!.start(1);
    const end = words!.end(1);
    if (call.script === "source") {
      if (end - start <= SOURCE_BYTES_MAX) cache.add(bytes, start, end);
      return "";
    }
    const sha = cache.shaAt(bytes, start, end);
    if (cache.isNamed(sha)) return "";
    const script = cache.find(sha);
    if (script === null) return sha;
    this.share(script, () => {});
    return "";
  }

  #carryOut(action: number, body: Reader): Script | null {
    if (action === Action.Find) {
      return this.cache.find(latin1Of(body.bytes, body.skip(body.u32()), body.at));
    }
    if (action === Action.Keep) this.#keep(body);
    else if (action === Action.Flush) this.cache.clear();
    else throw new FormatError("a question about scripts has an unknown action");
    return null;
  }

  #keep(body: Reader): void {
    const length = body.u32();
    if (length > SOURCE_BYTES_MAX) throw new FormatError("a script is too long");
    this.cache.name(this.cache.add(body.bytes, body.skip(length), body.at));
  }

  #ask(action: number, argument: Uint8Array, done: () => void): void {
    const id = this.#lastId = this.#lastId + 1 >>> 0;
    // One that is backed up can ask for the script when it needs it.
    const asked = this.#peers.all.filter((peer) =>
      peer.version >= FIRST_LINK_VERSION && !(action === Action.Keep && peer.requests.isCongested)
    );
    for (const { requests: { out } } of asked) {
      const frame = beginFrame(out, Link.ScriptQuestion);
      out.u32(id);
      out.u8(action);
      out.bytes32(argument);
      out.endLength(frame);
    }
    this.#context.requestFlush();
    const awaited = new Set(asked.filter((peer) => !peer.isSilent));
    if (awaited.size === 0 || this.#questions.size >= QUESTIONS_MAX) return done();
    this.#questions.set(id, { awaited, deadlineMs: this.#context.nowMs + TIMEOUT_MS, done });
  }

  #settle(id: number, { done }: Question): void {
    this.#questions.delete(id);
    this.#context.requestFlush();
    done();
  }
}
