/**
 * Has each partition's primary look through its keys, a slice at a time, for any bigger than those found so
 * far. Slots that their primary cannot search are tried again under a newer map, and in the end are reported.
 */
import { Buffer } from "node:buffer";
import type { BigKeyQuery, KeyFootprint } from "../../protocol/inspect.ts";
import { ErrorCode } from "../../protocol/x253.ts";
import { groupBy } from "../base/group_by.ts";
import { ALL_SLOTS, overlap, overlaps, type SlotRange } from "../placement/layouts.ts";
import type { NodeEntry } from "../placement/map.ts";
import { type PublicKeyspace, servingPartitions } from "../placement/public_map.ts";
import { SLOT_COUNT } from "../placement/slots.ts";
import { isFault, type Survey, type SurveyTask } from "./survey.ts";

/** Enough for a failover, and not for a long rebuild. */
const RETRIES = 8;
const RETRY_MS = 500;

export interface BigKey extends Omit<KeyFootprint, "key"> {
  keyspace: string;
  key: Uint8Array;
  /** The node that leads it. */
  node: string;
}

export interface BigKeysReport {
  keys: BigKey[];
  scannedKeys: number;
  /** What was not searched: a `share` of the keyspace's slots, from 0 to 1, which that node leads. */
  skipped: { keyspace: string; share: number; node: string; reason: string }[];
}

export interface BigKeysOptions {
  keyspaces: number[];
  count: number;
  onProgress?(scannedKeys: number): void;
}

/** Slots that one partition serves, and how far their search has got. */
interface SearchPart extends SlotRange {
  keyspace: PublicKeyspace;
  layout: number;
  node: NodeEntry;
  cursor: number;
  scanned: number;
}

interface FailedPart extends SearchPart {
  reason: string;
  /** Waiting will not help. */
  isFinal: boolean;
}

/** False if all that there was to search has been skipped. */
export function hasSearched({ scannedKeys, skipped }: BigKeysReport): boolean {
  return scannedKeys > 0 || skipped.length === 0;
}

/** Adds the keyspaces that may not be read to `denied`. */
export function* findBigKeys(
  survey: Survey,
  options: BigKeysOptions,
  denied: Set<number>,
): SurveyTask<BigKeysReport> {
  const search = new BigKeySearch(survey, options, denied);
  let failed = yield* search.run(options.keyspaces.flatMap((id) => divide(survey, id, ALL_SLOTS)));
  for (let retry = 0; retry < RETRIES && failed.some(({ isFinal }) => !isFinal); retry++) {
    if (retry > 0) yield RETRY_MS;
    yield* survey.refresh();
    failed = yield* search.run(failed.flatMap((part) => divide(survey, part.keyspace.id, part)));
  }
  const alike = groupBy(failed, (part) => `${part.keyspace.id} ${part.node.id} ${part.reason}`);
  const skipped = [...alike.values()].map((parts) => ({
    keyspace: parts[0].keyspace.name,
    share: parts.reduce((sum, { first, end }) => sum + end - first, 0) / SLOT_COUNT,
    node: parts[0].node.address,
    reason: parts[0].reason,
  }));
  return { keys: search.keys, scannedKeys: search.scannedKeys, skipped };
}

/** A keyspace that has been dropped has no parts. */
function divide(survey: Survey, id: number, slots: SlotRange): SearchPart[] {
  const keyspace = survey.keyspaces.find((one) => one.id === id);
  if (keyspace === undefined) return [];
  return servingPartitions(keyspace).filter((served) => overlaps(served, slots)).map((served) => ({
    ...overlap(served, slots),
    keyspace,
    layout: served.layout.id,
    node: survey.leaderOf(served),
    cursor: 0,
    scanned: 0,
  }));
}

class BigKeySearch {
  /** The biggest first. */
  keys: BigKey[] = [];
  scannedKeys = 0;

  constructor(
    readonly survey: Survey,
    readonly options: BigKeysOptions,
    readonly denied: Set<number>,
  ) {}

  /** Each node works on one slice at a time, and its own clients have their turn in between. */
  *run(parts: SearchPart[]): SurveyTask<FailedPart[]> {
    const failed: FailedPart[] = [];
    let queues = [...groupBy(parts, ({ node }) => node.id).values()];
    const isAllowed = ({ keyspace }: SearchPart) => !this.denied.has(keyspace.id);
    for (;;) {
      for (const queue of queues) while (queue.length > 0 && !isAllowed(queue[0])) queue.shift();
      queues = queues.filter((queue) => queue.length > 0);
      if (queues.length === 0) return failed.filter(isAllowed);
      const replies = yield* this.survey.ask(
        queues.map(([part]) => [part.node, this.#query(part)]),
      );
      for (const [at, reply] of replies.entries()) {
        const [part] = queues[at];
        const fail = (reason: string, isFinal = false) => {
          this.scannedKeys -= part.scanned;
          failed.push({ ...queues[at].shift()!, reason, isFinal });
        };
        if (isFault(reply)) {
          if (reply.code === ErrorCode.Denied) this.denied.add(part.keyspace.id);
          fail(reply.reason, reply.code === ErrorCode.UnknownOpcode);
        } else if (reply.outcome !== "done") {
          fail(reply.outcome === "rebuilding" ? "is rebuilding them" : "is handing them over");
        } else {
          for (const key of reply.keys) this.#add(part, key);
          part.scanned += reply.scanned;
          this.scannedKeys += reply.scanned;
          if ((part.cursor = reply.cursor) === 0) queues[at].shift();
        }
      }
      this.options.onProgress?.(this.scannedKeys);
    }
  }

  #query({ keyspace, layout, first, end, cursor }: SearchPart): BigKeyQuery {
    const { count } = this.options;
    const aboveBytes = this.keys[count - 1]?.bytes ?? 0;
    const command = "find-big-keys";
    return { command, keyspace: keyspace.id, layout, first, end, cursor, count, aboveBytes };
  }

  /** Slots that are searched again give the same keys again. */
  #add({ keyspace: { name }, node }: SearchPart, measured: KeyFootprint): void {
    const key = Buffer.from(measured.key, "base64");
    this.keys = this.keys.filter((known) => known.keyspace !== name || !key.equals(known.key))
      .concat({ ...measured, keyspace: name, key, node: node.address })
      .sort((a, b) => b.bytes - a.bytes)
      .slice(0, this.options.count);
  }
}
