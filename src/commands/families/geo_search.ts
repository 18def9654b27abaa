/** Searches of a geospatial index, in a circle or a box. */
import type { RespWriter } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import type { Work } from "../../storage/mod.ts";
import { call } from "../rows/call.ts";
import { type CommandRow, type KeyPositions, ONE_KEY, TWO_KEYS } from "../rows/command.ts";
import type { Execution } from "../rows/execution.ts";
import { checkReplySize } from "../rows/long_replies.ts";
import { coveringRanges, metersIfInside } from "../types/geo/areas.ts";
import { replyDistance, replyPlace } from "../types/geo/arguments.ts";
import { placeOfScore } from "../types/geo/geohash.ts";
import {
  byScore,
  memberOf,
  replyMember,
  sortCharged,
  storeMembers,
} from "../types/sorted_sets/scored_members.ts";
import { openSortedSet, type SortedSet } from "../types/sorted_sets/sorted_set.ts";
import { firstOptionOf, GeoQuery, type SearchForm, sourceWordOf } from "./geo_query.ts";

/** Of `Work`: to decide whether one place is inside. */
const DISTANCE_COST = 6;

interface NearbyMember {
  rank: number;
  meters: number;
}

export const GEO_SEARCH_COMMANDS: CommandRow[] = [
  searchRow("geosearch", -7, { centre: "options", stores: false }),
  searchRow("geosearchstore", -8, { centre: "options", stores: true }),
  searchRow("georadius", -6, { centre: "place", stores: true }),
  searchRow("georadius_ro", -6, { centre: "place", stores: false }),
  searchRow("georadiusbymember", -5, { centre: "member", stores: true }),
  searchRow("georadiusbymember_ro", -5, { centre: "member", stores: false }),
];

function searchRow(name: string, arity: number, form: SearchForm): CommandRow {
  const run = (execution: Execution, words: Words) => search(form, execution, words);
  if (!form.stores) return call({ name, arity, run });
  const keys = form.centre === "options" ? TWO_KEYS : keyAndTarget(firstOptionOf(form));
  const grows = (execution: Execution, words: Words) =>
    keys.find?.(words).length === 1
      ? null
      : openSortedSet(execution, words, sourceWordOf(form)).entries.byteCount;
  const across = form.centre === "options" ? "storesFirst" : "storesLast";
  return call({ name, arity, keys, across, writes: true, returnsMuch: true, grows, run });
}

/** Of several targets, the last counts. */
function keyAndTarget(firstOption: number): KeyPositions {
  return {
    ...ONE_KEY,
    find(words) {
      const keys = [1];
      for (let at = firstOption; at + 1 < words.count; at++) {
        if (words.isAnyCase(at, "store") || words.isAnyCase(at, "storedist")) keys[1] = ++at;
      }
      return keys;
    },
  };
}

function search(form: SearchForm, execution: Execution, words: Words): void {
  const { reply, work } = execution;
  const set = openSortedSet(execution, words, sourceWordOf(form));
  const query = new GeoQuery(words, form, set);
  const found = set.count === 0 ? [] : findNearby(set, query);
  keepBest(found, query, work);
  if (query.storeAt > 0) {
    const members = found.map(({ rank, meters }) => {
      set.entries.seek(rank);
      const score = query.storesDistance ? meters / query.shape!.unitMeters : set.score;
      return { member: memberOf(set), score };
    });
    const sorted = sortCharged(members, byScore, work);
    const event = form.centre === "options" ? "geosearchstore" : "georadiusstore";
    return storeMembers(execution, words, query.storeAt, sorted, event);
  }
  reply.array(found.length);
  for (const nearby of found) {
    replyNearby(reply, set, query, nearby);
    checkReplySize(execution);
  }
}

function keepBest(found: NearbyMember[], { direction, count }: GeoQuery, work: Work): void {
  if (direction !== 0) sortCharged(found, (a, b) => direction * (a.meters - b.meters), work);
  found.length = Math.min(found.length, count);
}

/** With a count, it drops the worst as it goes, so that it never sorts many more than that. */
function findNearby(set: SortedSet, query: GeoQuery): NearbyMember[] {
  const { shape, centre, takesAny, count, direction } = query;
  const { entries, work } = set;
  const found = [];
  let cutOff = Infinity;
  for (const { min, end } of coveringRanges(shape!, centre!)) {
    let more = entries.seek(set.countBelow(min, false));
    for (; more && set.score < end; more = entries.step()) {
      work.spend(DISTANCE_COST);
      const meters = metersIfInside(shape!, centre!, placeOfScore(set.score));
      if (Number.isNaN(meters) || direction * meters >= cutOff) continue;
      if (found.push({ rank: entries.rank, meters }) === count && takesAny) return found;
      if (found.length < 2 * count) continue;
      keepBest(found, query, work);
      cutOff = direction * found[count - 1].meters;
    }
  }
  return found;
}

function replyNearby(out: RespWriter, set: SortedSet, query: GeoQuery, nearby: NearbyMember): void {
  const { withDistance, withHash, withPlace, shape } = query;
  const extraCount = Number(withDistance) + Number(withHash) + Number(withPlace);
  set.entries.seek(nearby.rank);
  const { score, work } = set;
  if (extraCount > 0) out.array(1 + extraCount);
  replyMember(out, set);
  if (withDistance) replyDistance(out, nearby.meters / shape!.unitMeters, work);
  if (withHash) out.wideInteger(BigInt(Math.trunc(score)));
  if (withPlace) replyPlace(out, placeOfScore(score), work);
}
