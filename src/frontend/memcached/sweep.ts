/**
 * Takes a Clear or a Count through every partition of a keyspace. Many partitions go at once, since
 * clients commonly wait for only a second, and each does one slice in a turn.
 */
import { isError, Status } from "../../../protocol/operation.ts";
import { Operation } from "../../commands/mod.ts";
import { findKeyspace } from "../../placement/map.ts";
import { servingPartitions } from "../../placement/public_map.ts";
import { RangeCount } from "../range_count.ts";
import type { FrontendContext } from "../session.ts";
import { setExpiry } from "./requests.ts";

const WALKERS_MAX = 32;
const SLICE_KEYS = 128;

export interface SweepResult {
  /** `Ok`, or an error that stopped it. */
  status: number;
  keyCount: number;
  /** Whether any slice has succeeded. */
  hasBegun: boolean;
}

export function sweep(
  context: FrontendContext,
  { kind, exptime = 0 }: { kind: number; exptime?: number },
  done: (result: SweepResult) => void,
): void {
  const { service, service: { publicMap: map } } = context;
  const result: SweepResult = { status: Status.Ok, keyCount: 0, hasBegun: false };
  const keyspace = map && findKeyspace(map, context.memcachedKeyspace);
  if (!keyspace) {
    return done({ ...result, status: map ? Status.NoKeyspace : Status.Unavailable });
  }
  const walks = servingPartitions(keyspace).map((range) => new RangeCount(range));
  let started = 0;
  let walkersLeft = Math.min(WALKERS_MAX, walks.length);
  while (started < walkersLeft) {
    let walk = walks[started++];
    const walker = {
      flush(): void {
        const op = new Operation();
        const request = op.request.reset(kind);
        walk.fill(request);
        request.count = SLICE_KEYS;
        setExpiry(request, exptime);
        service.readClocks();
        service.submit(op.prepare(keyspace.id, walker));
      },
      complete({ result: slice }: Operation): void {
        if (isError(slice.status)) {
          if (result.status !== Status.Unknown) result.status = slice.status;
        } else {
          result.hasBegun = true;
          walk.take(slice);
          if (walk.isDone) {
            result.keyCount += walk.keyCount;
            walk = walks[started++];
          }
        }
        if (result.status === Status.Ok && walk !== undefined) context.requestFlush(walker);
        else if (--walkersLeft === 0) done(result);
      },
    };
    context.requestFlush(walker);
  }
}
