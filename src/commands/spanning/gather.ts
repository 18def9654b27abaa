/**
 * The plan for any command: copy its keys to a scratch store, run it there, and write back the keys that
 * it has changed.
 */
import { Buffer } from "node:buffer";
import { latin1Of, NO_BYTES } from "../../../protocol/bytes.ts";
import { FRAME_BYTES_MAX } from "../../../protocol/link.ts";
import {
  describeError,
  Flag,
  Kind,
  Request,
  Status,
  ValueType,
} from "../../../protocol/operation.ts";
import { Cost, STEP_BYTES } from "../../storage/mod.ts";
import { type DumpPage, readPage } from "../families/dumps.ts";
import { CommandError } from "../rows/errors.ts";
import type { Handler } from "../rows/handler.ts";
import { wordsOf } from "../rows/key_split.ts";
import { callOf, type Plan, type PlanSetting, replyOf } from "./plan.ts";
import type { ScratchStore } from "./scratch.ts";

/** So many keys are read at a time, a page of each, if their longest entries would fit a frame together. */
const KEYS_AT_ONCE = 16;
/** After loading so many entries it lets other work have a turn. */
const ENTRIES_AT_ONCE = 256;
/** About what an entry takes beside its bytes, on its way and in the scratch store. */
const ENTRY_BYTES = 48;

export function* gather(
  handler: Handler,
  request: Request,
  scratch: ScratchStore,
  setting: PlanSetting,
): Plan {
  const keys: Uint8Array[] = [];
  handler.forEachKey(request, (key, start, end) => keys.push(key.subarray(start, end)));
  const target = handler.across === "storesFirst"
    ? keys.shift()
    : handler.across === "storesLast"
    ? keys.pop()
    : undefined;
  const byName = new Map(keys.map((key) => [nameOf(key), key]));
  const sources = [...byName.values()];
  const fitting = Math.floor(FRAME_BYTES_MAX / (3 * setting.valueBytesMax));
  const atOnce = Math.max(1, Math.min(KEYS_AT_ONCE, fitting));
  for (let at = 0; at < sources.length; at += atOnce) {
    yield* copyIn(sources.slice(at, at + atOnce), scratch, setting);
  }
  if (target !== undefined && !byName.has(nameOf(target))) {
    yield* standIn(target, scratch);
    sources.push(target);
  }
  const wereThere = sources.map((key) => scratch.markUnchanged(key));
  scratch.events.length = 0;
  const result = yield* scratch.run(request);
  const events = scratch.events.splice(0);
  const writes: Request[] = [];
  for (const [index, key] of sources.entries()) {
    if (!handler.writes || !scratch.hasChanged(key, wereThere[index])) continue;
    writes.push(...yield* copyOut(key, scratch, setting));
  }
  for (const write of writes) write.flags |= Flag.Silent;
  for (const [key, event] of events) {
    writes.push(callOf(wordsOf(["raise-event", key, event]), Flag.Planned));
  }
  return { result, writes };
}

function nameOf(key: Uint8Array): string {
  return latin1Of(key, 0, key.length);
}

function* copyIn(keys: Uint8Array[], scratch: ScratchStore, setting: PlanSetting): Plan<void> {
  let reads = keys.map((key) => ({ key, pages: [] as DumpPage[], next: 0 }));
  while (reads.length > 0) {
    const results = yield reads.map(({ key, next }) => dumpRequest(key, next));
    const unfinished = [];
    for (const [index, read] of reads.entries()) {
      if (results[index].byteCount === 0) continue;
      const page = readPage(replyOf(results[index]));
      const isString = page.type === ValueType.String;
      setting.hold(page.bytes.length + (isString ? 0 : ENTRY_BYTES * page.count));
      read.pages.push(page);
      read.next = page.first + page.count;
      if (read.next < page.total) unfinished.push(read);
      if (isString && read.next < page.total) continue;
      for (const write of loadRequests(read.key, read.pages.splice(0))) {
        const { status } = yield* scratch.run(write);
        if (status !== Status.Ok) throw new CommandError(`ERR ${describeError(status)}`);
      }
      if (page.total > ENTRIES_AT_ONCE) yield [];
    }
    reads = unfinished;
  }
}

/** For a key whose value the command replaces unread: only whether it is there can matter. */
function* standIn(key: Uint8Array, scratch: ScratchStore): Plan<void> {
  const check = new Request().reset(Kind.Check).setKey(key);
  check.flags = Flag.IfPresent;
  const [{ status }] = yield [check];
  if (status === Status.Ok) yield* scratch.run(new Request().reset(Kind.Put).setKey(key));
}

function* copyOut(key: Uint8Array, scratch: ScratchStore, setting: PlanSetting): Plan<Request[]> {
  const pages: DumpPage[] = [];
  for (let next = 0; next < (pages[0]?.total ?? 1); next += pages.at(-1)!.count) {
    if (next > 0) yield [];
    const result = yield* scratch.run(dumpRequest(key, next));
    if (result.byteCount === 0) return [new Request().reset(Kind.Delete).setKey(key)];
    const page = readPage(replyOf(result));
    const entryCost = page.type === ValueType.String ? 0 : Cost.Search + Cost.Change;
    setting.spend(page.count * entryCost + page.bytes.length / STEP_BYTES);
    pages.push(page);
    if (page.total === 0) break;
  }
  return loadRequests(key, pages);
}

function dumpRequest(key: Uint8Array, first: number): Request {
  return callOf(wordsOf(["dump-page", key, `${first}`]), Flag.Planned);
}

/** A string's pages must be all that it has. */
function loadRequests(key: Uint8Array, pages: DumpPage[]): Request[] {
  const [{ type, expiresAtMs, clientFlags, total }] = pages;
  if (type !== ValueType.String) {
    return pages.map(({ bytes }) => callOf(wordsOf(["load-page", key, bytes]), Flag.Planned));
  }
  const value = total === 0 ? NO_BYTES : Buffer.concat(pages.map(({ contents }) => contents));
  const put = new Request().reset(Kind.Put).setKey(key).setValue(value);
  put.expiresAtMs = expiresAtMs;
  put.clientFlags = clientFlags;
  return [put];
}
