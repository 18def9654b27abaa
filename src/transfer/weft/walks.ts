/** Counts or deletes all the keys of a keyspace, a slice of each partition at a time. */
import { Kind, type Result } from "../../../protocol/operation.ts";
import type { Dispatcher } from "../../client/dispatcher.ts";
import { ClientRequest } from "../../client/request.ts";
import { RangeCount } from "../../frontend/range_count.ts";
import { RangeWalk } from "../../placement/cursors.ts";
import { servingPartitions } from "../../placement/public_map.ts";

const SLICE_KEYS = 512;
/** A node runs all that has arrived before it sends its next heartbeat. */
const CLEARS_AT_ONCE = 16;

export async function countKeys(dispatcher: Dispatcher): Promise<number> {
  const ranges = servingPartitions(dispatcher.view.routes!.keyspace);
  const counts = ranges.map((range) => new RangeCount(range));
  await finish(dispatcher, Kind.Count, counts, (count, result) => count.take(result));
  return counts.reduce((sum, { keyCount }) => sum + keyCount, 0);
}

export async function clearKeys(dispatcher: Dispatcher): Promise<void> {
  const ranges = servingPartitions(dispatcher.view.routes!.keyspace);
  const walks = ranges.map((range) => new RangeWalk(range));
  while (walks.length > 0) {
    const some = walks.splice(0, CLEARS_AT_ONCE);
    await finish(dispatcher, Kind.Clear, some, (walk, { cursor }) => walk.advance(cursor));
  }
}

async function finish<Walk extends RangeWalk>(
  dispatcher: Dispatcher,
  kind: number,
  walks: Walk[],
  take: (walk: Walk, result: Result) => void,
): Promise<void> {
  for (let left = walks; left.length > 0; left = left.filter(({ isDone }) => !isDone)) {
    const requests = left.map((walk) => {
      const request = new ClientRequest(kind, 0);
      walk.fill(request);
      request.count = SLICE_KEYS;
      return request;
    });
    await dispatcher.submit(requests, undefined, () => {});
    left.forEach((walk, at) => take(walk, requests[at].result));
  }
}
