/** One connection's Inspect frames. They show keys, so each needs the right to read their keyspaces. */
import { FormatError, type Reader } from "../../../protocol/bytes.ts";
import {
  type BigKeyQuery,
  type BigKeySlice,
  INSPECT_REQUEST,
  type InspectReplies,
  type SampleResult,
} from "../../../protocol/inspect.ts";
import { readChecked } from "../../../protocol/schema.ts";
import { ErrorCode } from "../../../protocol/x253.ts";
import type { KeySample } from "../../node/mod.ts";
import { partitionServing, publicMapOf } from "../../placement/public_map.ts";
import { SLOT_COUNT } from "../../placement/slots.ts";
import { Access } from "../access.ts";
import { type NodeService, RefusedRequest } from "./context.ts";
import type { SessionAccess } from "./session_access.ts";

const REQUEST_BYTES_MAX = 4096;

export class Inspection {
  readonly #service: NodeService;
  readonly #access: SessionAccess;
  #sample: KeySample | null = null;

  constructor(service: NodeService, access: SessionAccess) {
    this.#service = service;
    this.#access = access;
  }

  answer(body: Reader): InspectReplies[keyof InspectReplies] {
    if (body.end - body.at > REQUEST_BYTES_MAX) throw new FormatError("the request is too long");
    const request = readChecked(body, INSPECT_REQUEST);
    switch (request.command) {
      case "start-sample":
        return this.#startSample(request.keyspaces, request.limitMs);
      case "end-sample":
        return this.#endSample(request.count);
      case "find-big-keys":
        return this.#findBigKeys(request);
    }
  }

  close(): void {
    if (this.#sample !== null) this.#service.samples.drop(this.#sample);
    this.#sample = null;
  }

  #startSample(ids: number[], limitMs: number): InspectReplies["start-sample"] {
    const { rights } = this.#access;
    const allowed: number[] = [];
    const denied: number[] = [];
    for (const { id, name } of publicMapOf(this.#access.map()).keyspaces) {
      if (ids.includes(id)) (rights.access(name) === Access.None ? denied : allowed).push(id);
    }
    this.close();
    // Whoever may read nothing must not use up the few samples that there can be.
    if (allowed.length === 0) return { denied };
    this.#sample = this.#service.samples.start(allowed, limitMs);
    if (this.#sample !== null) return { denied };
    throw new RefusedRequest(ErrorCode.Refused, "too many others are sampling its keys");
  }

  #endSample(count: number): SampleResult {
    const result = this.#sample && this.#service.samples.end(this.#sample, count);
    this.#sample = null;
    if (result !== null) return result;
    throw new RefusedRequest(ErrorCode.Refused, "the sample has run out, or was never started");
  }

  #findBigKeys(query: BigKeyQuery): BigKeySlice {
    if (query.first >= query.end || query.end > SLOT_COUNT) {
      throw new FormatError("first and end are no range of slots");
    }
    const keyspace = this.#access.keyspaceWith(query.keyspace, Access.Read);
    // The layout is the checked keyspace's own, whichever the request names.
    const { layout, partition } = partitionServing(keyspace, query.first);
    if (layout.id !== query.layout) return { outcome: "not-leading" };
    return this.#service.findBigKeys(layout.id, partition, query);
  }
}
