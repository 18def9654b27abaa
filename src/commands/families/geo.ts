/** Geospatial indexes, by member. An index is a sorted set whose scores are places. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { call } from "../rows/call.ts";
import type { CommandRow } from "../rows/command.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Execution } from "../rows/execution.ts";
import { metersBetween } from "../types/geo/areas.ts";
import { readPlace, readUnitMeters, replyDistance, replyPlace } from "../types/geo/arguments.ts";
import { geohashOf, type Place, placeOfScore, scoreOfPlace } from "../types/geo/geohash.ts";
import {
  AddFlag,
  PRESENCE_SWITCHES,
  readSwitches,
  switchesEnd,
  updateScores,
} from "../types/sorted_sets/score_updates.ts";
import { FRACTION_COST } from "../types/sorted_sets/scored_members.ts";
import { openSortedSet, type SortedSet } from "../types/sorted_sets/sorted_set.ts";

export const GEO_COMMANDS: CommandRow[] = [
  call({ name: "geoadd", arity: -5, writes: true, grows: true, run: geoadd }),
  call({ name: "geopos", arity: -2, run: geopos }),
  call({ name: "geohash", arity: -2, run: geohash }),
  call({ name: "geodist", arity: -4, run: geodist }),
];

/** Of the member at a word, or null if that is absent. */
export function findPlace(set: SortedSet, words: Words, at: number): Place | null {
  return set.findWord(words, at) ? placeOfScore(set.foundScore) : null;
}

function geoadd(execution: Execution, words: Words): void {
  const first = switchesEnd(words, PRESENCE_SWITCHES);
  const flags = readSwitches(words, first, PRESENCE_SWITCHES);
  const wordCount = words.count - first;
  if (wordCount === 0 || wordCount % 3 !== 0 || flags & AddFlag.Nx && flags & AddFlag.Xx) {
    throw new CommandError(SYNTAX);
  }
  updateScores(execution, words, flags, first, 3, readPlaceAsScore);
}

function readPlaceAsScore(words: Words, at: number): number {
  return scoreOfPlace(readPlace(words, at));
}

function geopos(execution: Execution, words: Words, out: RespWriter): void {
  const set = openSortedSet(execution, words);
  out.array(words.count - 2);
  for (let at = 2; at < words.count; at++) {
    const place = findPlace(set, words, at);
    if (place === null) out.nilArray();
    else replyPlace(out, place, execution.work);
  }
}

function geohash(execution: Execution, words: Words, out: RespWriter): void {
  const set = openSortedSet(execution, words);
  execution.work.spend(words.count * FRACTION_COST);
  out.array(words.count - 2);
  for (let at = 2; at < words.count; at++) {
    const place = findPlace(set, words, at);
    if (place === null) out.nil();
    else out.text(geohashOf(place));
  }
}

function geodist(execution: Execution, words: Words, out: RespWriter): void {
  if (words.count > 5) throw new CommandError(SYNTAX);
  const unitMeters = words.count === 5 ? readUnitMeters(words, 4) : 1;
  const set = openSortedSet(execution, words);
  const from = findPlace(set, words, 2);
  const to = findPlace(set, words, 3);
  if (from === null || to === null) return out.nil();
  replyDistance(out, metersBetween(from, to) / unitMeters, execution.work);
}
