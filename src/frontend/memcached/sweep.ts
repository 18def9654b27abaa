/**
 * Takes a Clear or a Count through every partition of a keyspace. Many partitions go at once, since
 * clients commonly wait for only a second, and each does one slice in a turn.
 */
import { isError, Status } from "../../../protocol/operation.ts";
import { Operation } from "../../commands/mod.ts";
import { findKeyspace, partitionCount } from "../../placement/map.ts";
import { firstSlotOf } from "../../placement/slots.ts";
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
  const { service } = context;
  const result: SweepResult = { status: Status.Ok, keyCount: 0, hasBegun: false };
  const keyspace = service.map && findKeyspace(service.map, context.memcachedKeyspace);
  if (!keyspace) {
    return done({ ...result, status: service.map ? Status.NoKeyspace : Status.Unavailable });
  }
  const partitions = partitionCount(keyspace);
  let started = 0;
  let walkersLeft = Math.min(WALKERS_MAX, partitions);
  while (started < walkersLeft) {
    let partition = started++;
    let cursor = 0;
    const walker = {
      flush(): void {
        const op = new Operation();
        const request = op.request.reset(kind);
        request.slot = firstSlotOf(partition, partitions);
        request.cursor = cursor;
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
          result.keyCount += slice.keyCount;
          cursor = slice.cursor;
          if (cursor === 0) partition = started++;
        }
        if (result.status === Status.Ok && partition < partitions) context.requestFlush(walker);
        else if (--walkersLeft === 0) done(result);
      },
    };
    context.requestFlush(walker);
  }
}
