/**
 * What the parts of `weft top` share: the map, and a way to ask nodes. They do no I/O. Each is a generator that
 * yields frames to send, at most one for each address, and is resumed with all their replies.
 */
import { Reader, Writer } from "../../protocol/bytes.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import type { InspectReplies, InspectRequest } from "../../protocol/inspect.ts";
import { ErrorCode, Opcode, readError, readJson } from "../../protocol/x253.ts";
import { NotAppliedError } from "../client/errors.ts";
import { type ClusterMap, findNode, type NodeEntry, primaryOf } from "../placement/map.ts";
import {
  type ClientKeyspace,
  type PublicKeyspace,
  publicKeyspaceOf,
  type ServingPartition,
} from "../placement/public_map.ts";

export interface NodeQuestion {
  address: string;
  opcode: number;
  body: Uint8Array;
}

/** A frame, or why none came. */
export type NodeAnswer =
  | { opcode: number; body: Uint8Array }
  | { cause: string; isDenied: boolean };

/** A number is a time to wait, in milliseconds. */
export type SurveyTask<Result> = Generator<NodeQuestion[] | number, Result, NodeAnswer[]>;

export interface NodeFault {
  /** Ends a sentence that begins with the node. */
  reason: string;
  /** Null if it did not answer. */
  code: number | null;
}

export class Survey {
  /** The server that was named, if it is a coordinator and has always answered. */
  #coordinator: string | null;
  #map: ClusterMap;
  #keyspaces: PublicKeyspace[];
  /** By node id. They are not asked again, so that each costs one timeout at most. */
  readonly #lost = new Map<number, NodeFault>();

  static *begin(server: string): SurveyTask<Survey> {
    const [answer] = yield [mapQuestion(server, 0)];
    const map = mapIn(answer);
    if (map !== null) return new Survey(server, map);
    if ("opcode" in answer && answer.opcode === Opcode.Map) {
      throw new NotAppliedError(
        "unavailable",
        `${server} knows of no keyspace yet; see \`weft status\``,
      );
    }
    const { code, cause } = errorIn(answer);
    throw code === ErrorCode.Denied || "cause" in answer && answer.isDenied
      ? new NotAppliedError("denied", `access is denied (${server}: ${cause})`)
      : new NotAppliedError("unreachable", `cannot reach a server (${server}: ${cause})`);
  }

  private constructor(server: string, map: ClusterMap) {
    this.#coordinator = map.coordinators.includes(server) ? server : null;
    this.#map = map;
    this.#keyspaces = keyspacesOf(map);
  }

  get keyspaces(): readonly PublicKeyspace[] {
    return this.#keyspaces;
  }

  get nodes(): NodeEntry[] {
    return this.#map.nodes.filter(({ state }) => state !== "gone");
  }

  leaderOf({ layout, partition }: ServingPartition): NodeEntry {
    return findNode(this.#map, primaryOf(layout, partition).node)!;
  }

  /** Takes the newest map that any server has. */
  *refresh(): SurveyTask<void> {
    const nodes = this.nodes.filter((node) => this.#faultOf(node)?.code !== null);
    const addresses = new Set(nodes.map(({ address }) => address).concat(this.#coordinator ?? []));
    const answers = yield [...addresses].map((address) => mapQuestion(address, this.#map.epoch));
    answers.forEach((answer, at) => {
      if ("cause" in answer && at < nodes.length) this.#noteFault(nodes[at], answer);
      else if ("cause" in answer) this.#coordinator = null;
      const map = mapIn(answer);
      if (map?.clusterId !== this.#map.clusterId || map.epoch <= this.#map.epoch) return;
      this.#map = map;
      this.#keyspaces = keyspacesOf(map);
    });
  }

  /** Asks several nodes at once, and returns their replies in the same order. */
  *ask<Request extends InspectRequest>(
    requests: [NodeEntry, Request][],
  ): SurveyTask<(InspectReplies[Request["command"]] | NodeFault)[]> {
    const faults = requests.map(([node]) => this.#faultOf(node));
    const answers = yield requests.filter((_, at) => faults[at] === null).map(([node, request]) => (
      {
        address: node.address,
        opcode: Opcode.Inspect,
        body: new TextEncoder().encode(JSON.stringify(request)),
      }
    ));
    let next = 0;
    return requests.map(([node], at) => {
      if (faults[at] !== null) return faults[at];
      const answer = answers[next++];
      return "opcode" in answer && answer.opcode === Opcode.InspectReply
        ? readJson<InspectReplies[Request["command"]]>(readerOf(answer.body))
        : this.#noteFault(node, answer);
    });
  }

  #faultOf(node: NodeEntry): NodeFault | null {
    return node.state === "up"
      ? this.#lost.get(node.id) ?? null
      : { reason: "is down", code: null };
  }

  #noteFault(node: NodeEntry, answer: NodeAnswer): NodeFault {
    const { code, cause } = errorIn(answer);
    if (code !== null && code !== ErrorCode.UnknownOpcode) {
      return { code, reason: `refused (${cause})` };
    }
    const reason = code === null
      ? `cannot be reached (${cause})`
      : `runs Weft ${releaseOf(node).version} and is too old for this`;
    this.#lost.set(node.id, { code, reason });
    return { code, reason };
  }
}

export function isFault(reply: object): reply is NodeFault {
  return "reason" in reply;
}

function mapQuestion(address: string, epoch: number): NodeQuestion {
  const body = new Writer();
  body.u32(epoch);
  return { address, opcode: Opcode.SendMap, body: body.take() };
}

function mapIn(answer: NodeAnswer): ClusterMap | null {
  const hasMap = "opcode" in answer && answer.opcode === Opcode.Map && answer.body.length > 0;
  return hasMap ? readJson<ClusterMap>(readerOf(answer.body)) : null;
}

function errorIn(answer: NodeAnswer): { code: number | null; cause: string } {
  if ("cause" in answer) return { code: null, cause: answer.cause };
  if (answer.opcode !== Opcode.Error) return { code: null, cause: "unexpected reply" };
  const { code, message } = readError(readerOf(answer.body));
  return { code, cause: message.replace(/^not applied: /, "") };
}

function keyspacesOf(map: ClusterMap): PublicKeyspace[] {
  return map.keyspaces.map((keyspace: ClientKeyspace) =>
    publicKeyspaceOf(keyspace.layouts ?? [keyspace])
  );
}

function readerOf(body: Uint8Array): Reader {
  return new Reader(body, 0, body.length);
}
