/** What a key has to offer to those who wait for it. */
import { ValueType } from "../../../../protocol/operation.ts";
import { type Demand, Verdict } from "../../../../protocol/wait.ts";
import { type Execution, requireKey } from "../../rows/execution.ts";
import { groupsOf } from "../streams/groups.ts";
import { ID_MAX } from "../streams/ids.ts";
import { OpenStream } from "../streams/stream.ts";

export class Supply {
  /** The elements that may be taken. */
  count = 0;
  /** The id of a stream's newest entry, and the last id that it has given out. */
  newestId = 0n;
  lastId = 0n;

  /** `fault` is the {@link Verdict} for a key on which the command would fail, or else 0. */
  constructor(readonly fault = 0) {}
}

/** The same for all demands of one type and group. It may throw a `MissingChunksError`. */
export function supplyOf(execution: Execution, key: Uint8Array, { type, group }: Demand): Supply {
  const { collections, record, store, work } = execution;
  if (store.missingCount > 0) requireKey(store, record, key, 0, key.length);
  const exists = execution.find(key, 0, key.length);
  if (!exists || record.type !== type) {
    return new Supply(group !== null ? Verdict.NoStream : exists ? Verdict.WrongType : 0);
  }
  collections.mayGrow = work.mayStop = false;
  try {
    const collection = collections.openKey(key, 0, key.length, type);
    const supply = type === ValueType.Stream
      ? streamSupply(new OpenStream(collection), group)
      : Object.assign(new Supply(), { count: collection.count });
    collections.close();
    return supply;
  } catch (error) {
    collections.abandon();
    throw error;
  }
}

function streamSupply(stream: OpenStream, groupName: Uint8Array | null): Supply {
  const supply = new Supply();
  if (groupName === null) {
    supply.lastId = stream.lastId;
    if (stream.length > 0) supply.newestId = stream.entries.idAt(stream.length - 1);
    return supply;
  }
  const group = groupsOf(stream).find(groupName);
  if (group === null) return new Supply(Verdict.NoGroup);
  supply.count = stream.entries.between(group.lastId + 1n, ID_MAX).count;
  return supply;
}
