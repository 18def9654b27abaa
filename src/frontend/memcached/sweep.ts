/** Takes a Clear or a Count through every partition of a keyspace, one slice in each turn. */
import { isError, Status } from "../../../protocol/operation.ts";
import { Operation } from "../../commands/mod.ts";
import { findKeyspace, partitionCount } from "../../placement/map.ts";
import { firstSlotOf } from "../../placement/slots.ts";
import type { FrontendContext } from "../session.ts";
import { setExpiry } from "./requests.ts";

const SLICE_KEYS = 512;

export interface SweepResult {
  /** `Ok`, or the error that stopped it. */
  status: number;
  keyCount: number;
  /** Whether any slice came before the error. */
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
  let partition = 0;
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
      const { status } = slice;
      if (isError(status)) return done({ ...result, status });
      result.hasBegun = true;
      result.keyCount += slice.keyCount;
      cursor = slice.cursor;
      if (cursor === 0 && ++partition === partitions) done(result);
      else context.requestFlush(walker);
    },
  };
  context.requestFlush(walker);
}
