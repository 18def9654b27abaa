/** Hands each frame from another node to the part that it is meant for. */
import { FormatError, Reader } from "../../protocol/bytes.ts";
import { Link } from "../../protocol/link.ts";
import type { Context } from "../link/context.ts";
import type { Peer } from "../link/peer.ts";
import { answerFetchRun } from "../persistence/spool/spools.ts";
import type { Repairs } from "../repair/repairs.ts";
import { acceptMend } from "../repair/verify/mend.ts";
import * as follower from "../replication/follower/follower.ts";
import type { Holdings } from "./holdings.ts";
import { RemoteCalls } from "./remote_caller.ts";
import type { Router } from "./router.ts";
import { UpdateRuns } from "./update_runs.ts";

/** Our map is at least the sender's, so a frame for a role that we lack is simply out of date. */
export class Inbox {
  readonly remoteCalls: RemoteCalls;
  readonly updates: UpdateRuns;
  readonly #holdings: Holdings;
  readonly #router: Router;
  readonly #repairs: Repairs;
  /** Attach frames that a disk backup answers once the old primary's lease has run out. */
  #deferred: { peer: Peer; body: Reader }[] = [];

  constructor(context: Context, holdings: Holdings, router: Router, repairs: Repairs) {
    this.remoteCalls = new RemoteCalls(context, router);
    this.#holdings = holdings;
    this.#router = router;
    this.#repairs = repairs;
    this.updates = new UpdateRuns(holdings, context.memory);
  }

  retryDeferred(): void {
    if (this.#deferred.length === 0) return;
    for (const { peer, body } of this.#deferred.splice(0)) {
      this.#toFollower(peer, Link.Attach, body);
    }
  }

  linkClosed(peer: Peer): void {
    this.#deferred = this.#deferred.filter((attach) => attach.peer !== peer);
    this.#repairs.answers.linkClosed(peer);
  }

  frame(peer: Peer, opcode: number, body: Reader): void {
    switch (opcode) {
      case Link.Commit:
      case Link.Attach:
      case Link.Baseline:
        return this.#toFollower(peer, opcode, body);
      case Link.Attached:
        return this.#holdings.primary(body.u32(), body.u16())?.stream.attached(peer, body);
      case Link.Synced:
        return this.#holdings.primary(body.u32(), body.u16())?.stream.synced(peer, body.f64());
      case Link.Forward:
        return this.remoteCalls.add(peer, body);
      case Link.Result:
        return this.#router.result(body);
      case Link.Chunks:
        return this.#repairs.tools.fetcher.answered(body);
      case Link.Pause:
        return this.#repairs.tools.pace.pause(body.u16());
      case Link.Fetch:
      case Link.FetchRun:
      case Link.Mend: {
        const keyspace = this.#holdings.keyspace(body.u32());
        const index = body.u16();
        const held = keyspace?.groups[index];
        if (opcode === Link.FetchRun) this.#repairs.tools.pace.giveWay();
        if (opcode === Link.Fetch) this.#repairs.answers.accept(held, peer, body);
        else if (opcode === Link.FetchRun) answerFetchRun(held, peer, body);
        else if (held !== undefined) acceptMend(held, body);
        return;
      }
      default:
        throw new FormatError(`opcode ${opcode.toString(16)} has no meaning between nodes`);
    }
  }

  #toFollower(peer: Peer, opcode: number, body: Reader): void {
    const start = body.at;
    const keyspace = this.#holdings.keyspace(body.u32());
    const partition = body.u16();
    if (keyspace === undefined) return;
    const held = keyspace.groups[Math.floor(partition / keyspace.data)];
    const replica = held?.replicas[partition % keyspace.data] ?? null;
    if (held === undefined || replica === null) return;
    if (opcode === Link.Attach && !held.backup.mayAttach()) {
      this.#deferred.push({ peer, body: new Reader(body.bytes, start, body.end) });
    } else if (opcode === Link.Commit) follower.commit(replica, peer, body);
    else if (opcode === Link.Attach) follower.attach(held, replica, peer, body);
    else follower.baseline(held, replica, peer, body);
  }
}
