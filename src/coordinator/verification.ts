/** Asks every node to check its share of the groups, and adds up the answers. */
import type { VerifyResult } from "../../protocol/admin.ts";
import type { VerifyOrder } from "../../protocol/control.ts";
import { Link, writeJsonFrame } from "../../protocol/link.ts";
import type { Channel } from "../link/channel.ts";
import { checkersOf, type ClusterMap, type Keyspace } from "../placement/map.ts";
import type { NodeSession, NodeSessions } from "./nodes/sessions.ts";

const MISMATCHES_LISTED = 100;

export class ClusterVerification {
  readonly result: VerifyResult = { chunks: 0, mismatchCount: 0, mismatches: [], skippedGroups: 0 };
  readonly #asked = new Map<NodeSession, { channel: Channel; groups: number }>();

  constructor(map: ClusterMap, sessions: NodeSessions, keyspaces: Keyspace[], repair: boolean) {
    const order: VerifyOrder = { keyspaces: keyspaces.map(({ id }) => id), repair };
    // A group whose backups are all still copying counts as skipped. No node has the id 0.
    const checkers = keyspaces.flatMap((keyspace) =>
      keyspace.groups.flatMap((group) => {
        const nodes = checkersOf(keyspace, group);
        return nodes.length === 0 && group.backups.length > 0 ? 0 : nodes;
      })
    );
    this.result.skippedGroups = checkers.length;
    for (const { id, incarnation } of map.nodes) {
      const session = sessions.get(incarnation);
      const groups = checkers.filter((node) => node === id).length;
      if (groups === 0 || !session?.channel) continue;
      this.#asked.set(session, { channel: session.channel, groups });
      writeJsonFrame(session.channel.out, Link.Verify, order);
    }
  }

  /** A node whose link has broken will not answer, and its groups stay counted as skipped. */
  get isDone(): boolean {
    return [...this.#asked].every(([session, { channel }]) => session.channel !== channel);
  }

  answered(session: NodeSession, part: VerifyResult): void {
    const { result } = this;
    const asked = this.#asked.get(session);
    if (asked === undefined) return;
    this.#asked.delete(session);
    result.chunks += part.chunks;
    result.mismatchCount += part.mismatchCount;
    result.mismatches = [...result.mismatches, ...part.mismatches].slice(0, MISMATCHES_LISTED);
    result.skippedGroups += part.skippedGroups - asked.groups;
  }
}
