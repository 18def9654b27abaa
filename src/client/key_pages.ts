/** Lists a keyspace's keys, a page at a time. */
import { Reader } from "../../protocol/bytes.ts";
import { Kind } from "../../protocol/operation.ts";
import { RangeWalk } from "../placement/cursors.ts";
import { servingPartitions } from "../placement/public_map.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { CallOptions } from "./options.ts";
import { ClientRequest } from "./request.ts";

/** It gives every key that exists throughout, as a view of a reply. A reshape can make it repeat some. */
export async function* keyPages(
  dispatcher: Dispatcher,
  pageKeys: number,
  options?: CallOptions,
): AsyncGenerator<Uint8Array[], void> {
  for (const range of servingPartitions(dispatcher.view.routes!.keyspace)) {
    for (const walk = new RangeWalk(range); !walk.isDone;) {
      const request = new ClientRequest(Kind.Scan, 0);
      const { result } = request;
      walk.fill(request);
      request.count = pageKeys;
      await dispatcher.submit([request], options, () => {});
      const list = new Reader(result.value, result.valueStart, result.valueEnd);
      const keys = [];
      while (!list.done) keys.push(list.bytes.subarray(list.skip(list.u32()), list.at));
      walk.advance(result.cursor);
      yield keys;
    }
  }
}
