/**
 * The sending end of a partition's stream: who follows it, how far each has got, and the commit mark.
 * A joining follower is waited on from its baseline, like any other. So one rule bounds the tail, and
 * a copy under full load keeps up by construction.
 */
import type { PersistMode } from "../../../protocol/admin.ts";
import { copyBytes, type Reader } from "../../../protocol/bytes.ts";
import { beginFrame, Link, UPDATE_HEADER_BYTES } from "../../../protocol/link.ts";
import { invariant } from "../../base/invariant.ts";
import type { Context } from "../../link/context.ts";
import type { Peer } from "../../link/peer.ts";
import type { Peers } from "../../link/peers.ts";
import type { Acknowledged } from "../../link/unacked_updates.ts";
import type { Group } from "../../placement/map.ts";
import { writeBaseline } from "../follower/baseline.ts";
import type { Replica } from "../replica.ts";

/** Writes wait while this much is not committed. It is also the most that fast writes can lose. */
export const TAIL_BYTES_MAX = 4 * 1024 * 1024;

/** Writes wait while an update stays unsynced this long. That bounds what `async` can lose. */
const UNSYNCED_MS_MAX = 400;

interface FollowerRole {
  since: number;
  ready: boolean;
}

class Follower implements Acknowledged {
  readonly #stream: Stream;
  readonly peer: Peer;
  /** False until a joining follower has been sent its baseline. */
  isCounted: boolean;
  acked: number;
  sentCommit = 0;
  /** `answered`: it has said what it has, and waits for the levelling to end. */
  state: "detached" | "answered" | "streaming" = "detached";
  /** What it answered: its position, or else the commit mark of its old copy. */
  isCurrent = false;
  position = 0;
  readonly since: number;
  /** How far its log has got, in a persistent keyspace. Infinity while that does not count. */
  synced: number;

  constructor(stream: Stream, peer: Peer, { since, ready }: FollowerRole, commit: number) {
    this.#stream = stream;
    this.peer = peer;
    this.since = since;
    this.isCounted = ready;
    this.acked = commit;
    this.synced = ready ? commit : Infinity;
  }

  touch(): number {
    return this.#stream.touch();
  }

  acksArrived(): void {
    this.#stream.acksArrived();
  }
}

const NO_FOLLOWERS: readonly Follower[] = [];

export interface StreamAddress {
  keyspace: number;
  partition: number;
  term: number;
  persist: PersistMode;
}

export interface StreamOwner {
  /** More may have become answerable. */
  releaseReplies(): void;
  /** For prefetching: loads what that will read. */
  touchReplies(): number;
}

export class Stream {
  /** `fencing` and `levelling` are the steps of a promotion. */
  phase: "fencing" | "levelling" | "open" | "stopped" = "fencing";
  /** The nodes that follow it. */
  peers: readonly Peer[] = [];
  /** Replies wait for the disks even under `async`. */
  awaitsDisks = false;
  /** Every follower has the updates up to here in memory. */
  #acked = 0;
  /** Under `async`, the position at each tick that the commit mark has not reached, oldest first. */
  readonly #samples: { position: number; atMs: number }[] = [];
  #isDiskBehind = false;
  /** The position at the last tick. */
  #announcedAt = 0;
  #followers = NO_FOLLOWERS;
  readonly #context: Context;
  readonly #replica: Replica;
  readonly #keyspace: number;
  readonly #partition: number;
  readonly #term: number;
  readonly #isLogged: boolean;
  readonly #isAsync: boolean;
  readonly #owner: StreamOwner;

  constructor(context: Context, replica: Replica, address: StreamAddress, owner: StreamOwner) {
    this.#context = context;
    this.#replica = replica;
    this.#keyspace = address.keyspace;
    this.#partition = address.partition;
    this.#term = address.term;
    this.#isLogged = address.persist !== "off";
    this.#isAsync = address.persist === "async";
    this.#owner = owner;
  }

  /** Replies that depend on no later update may be sent. */
  get answerable(): number {
    return this.#isAsync && !this.awaitsDisks ? this.#acked : this.#replica.commit;
  }

  /** Writes must wait, for the log or for the tail to shorten. */
  get isBacklogged(): boolean {
    return this.#isDiskBehind || this.#replica.uncommittedBytesMax > TAIL_BYTES_MAX;
  }

  /** Every follower that counts has said how far it got. */
  get allAnswered(): boolean {
    return this.#followers.every(({ state, isCounted }) => state !== "detached" || !isCounted);
  }

  /** For prefetching: loads what an update and its acknowledgement will read. */
  touch(): number {
    const followers = this.#followers;
    let sum = this.#replica.touch() ^ this.#owner.touchReplies();
    for (let at = 0; at < followers.length; at++) sum ^= followers[at].acked;
    return sum;
  }

  setFollowers(group: Group, peers: Peers): void {
    const { column, commit } = this.#replica;
    const roles = [
      ...group.backups,
      ...group.heirs
        .filter((heir) => heir.column === column)
        .filter((heir) => !group.backups.some((backup) => backup.node === heir.node))
        .map((heir) => ({ ...heir, ready: false })),
    ].filter((role) => role.node !== this.#context.id);
    const before = this.#followers;
    this.#followers = roles.length === 0 ? NO_FOLLOWERS : roles.map(({ node, since, ready }) => {
      const known = before.find((follower) =>
        follower.peer.id === node && follower.since === since
      );
      if (known !== undefined) return known;
      const peer = peers.get(node);
      invariant(peer !== undefined, "a member is in the map");
      const follower = new Follower(this, peer, { since, ready }, commit);
      this.#sendAttach(follower);
      return follower;
    });
    this.peers = peers.sharedList(this.#followers.map(({ peer }) => peer));
  }

  beginLevelling(): void {
    this.phase = "levelling";
    for (const follower of this.#followers) this.#sendAttach(follower);
  }

  open(): void {
    this.phase = "open";
    for (const follower of this.#followers) {
      if (follower.state === "answered") this.#catchUp(follower);
    }
    this.advanceCommit();
  }

  linkChanged(peer: Peer): void {
    for (const follower of this.#followers) {
      if (follower.peer !== peer) continue;
      follower.state = "detached";
      this.#sendAttach(follower);
    }
  }

  /** Takes a follower's answer to Attach, with any updates that it has and we lack. */
  attached(peer: Peer, body: Reader): void {
    const replica = this.#replica;
    const term = body.u32();
    const since = body.u32();
    const follower = this.#followers.find((one) => one.peer === peer && one.since === since);
    if (term !== this.#term || follower?.state !== "detached") return;
    follower.isCurrent = body.u8() === 1;
    follower.position = body.f64();
    follower.state = "answered";
    while (!body.done) {
      const position = body.f64();
      const start = body.skip(body.u32());
      if (position <= replica.position) continue;
      invariant(this.phase === "levelling", "no follower is ahead of a serving primary");
      invariant(position === replica.position + 1, "a tail has no gaps");
      replica.apply(body.bytes, start, body.at);
    }
    if (this.phase !== "open") return;
    this.#catchUp(follower);
    this.advanceCommit();
  }

  /** Sends the update just made. */
  publish(opcode: number, update: Uint8Array, start: number, end: number): void {
    const { position } = this.#replica;
    const followers = this.#followers;
    for (let at = 0; at < followers.length; at++) {
      if (followers[at].state !== "streaming") continue;
      this.#send(followers[at], opcode, update, start, end, position);
    }
    if (followers.length > 0) return;
    this.#acked = position;
    if (!this.#isLogged) this.#replica.commitThrough(position);
  }

  synced(peer: Peer, position: number): void {
    const follower = this.#followers.find((one) => one.peer === peer && one.state !== "detached");
    if (follower === undefined) return;
    follower.synced = position;
    this.advanceCommit();
  }

  acksArrived(): void {
    // Most often another follower is still to answer.
    const followers = this.#followers;
    for (let at = 0; at < followers.length; at++) {
      if (followers[at].isCounted && followers[at].acked <= this.#acked) return;
    }
    this.advanceCommit();
  }

  advanceCommit(): void {
    if (this.phase !== "open") return;
    const replica = this.#replica;
    let commit = replica.position;
    for (let at = 0; at < this.#followers.length; at++) {
      const { isCounted, acked } = this.#followers[at];
      if (isCounted && acked < commit) commit = acked;
    }
    this.#acked = commit;
    if (this.#isLogged) {
      commit = Math.min(commit, replica.synced);
      for (const { synced } of this.#followers) if (synced < commit) commit = synced;
    }
    if (commit > replica.commit) replica.commitThrough(commit);
    this.#owner.releaseReplies();
  }

  /**
   * Each update carries the commit mark. Once they pause for a tick, this sends it by itself. Says
   * whether that leaves nothing to send.
   */
  announceCommit(): boolean {
    this.advanceCommit();
    const { commit, position } = this.#replica;
    if (this.#isAsync) {
      const { nowMs } = this.#context;
      const samples = this.#samples;
      if (position !== samples.at(-1)?.position) samples.push({ position, atMs: nowMs });
      while (samples.length > 0 && samples[0].position <= commit) samples.shift();
      this.#isDiskBehind = samples.length > 0 && nowMs - samples[0].atMs > UNSYNCED_MS_MAX;
    }
    const isFlowing = position !== this.#announcedAt;
    this.#announcedAt = position;
    if (isFlowing) return false;
    for (const follower of this.#followers) {
      if (follower.state !== "streaming" || follower.sentCommit >= commit) continue;
      follower.sentCommit = commit;
      const frame = this.#begin(follower, Link.Commit);
      follower.peer.out.f64(commit);
      follower.peer.out.endLength(frame);
    }
    return commit === position;
  }

  #catchUp(follower: Follower): void {
    const replica = this.#replica;
    follower.state = "streaming";
    follower.isCounted = true;
    follower.sentCommit = 0;
    if (follower.isCurrent) {
      follower.acked = follower.position;
      replica.forEachUpdateAfter(
        follower.position,
        (update, start, end, position) =>
          this.#send(follower, Link.ReplicatedPut, update, start, end, position),
      );
      return;
    }
    follower.acked = follower.synced = replica.position;
    const frame = this.#beginWithRoles(follower, Link.Baseline);
    writeBaseline(follower.peer.out, replica, follower.position);
    follower.peer.out.endLength(frame);
  }

  #sendAttach(follower: Follower): void {
    if (this.phase === "fencing" || !follower.peer.isOpen) return;
    const frame = this.#beginWithRoles(follower, Link.Attach);
    follower.peer.out.f64(this.#replica.position);
    follower.peer.out.endLength(frame);
  }

  #send(
    follower: Follower,
    opcode: number,
    update: Uint8Array,
    start: number,
    end: number,
    position: number,
  ): void {
    const bodyBytes = UPDATE_HEADER_BYTES + end - start;
    const { bytes, view, length } = follower.peer.addUpdate(opcode, follower, bodyBytes);
    const at = length - bodyBytes;
    follower.sentCommit = Math.min(this.#replica.commit, position);
    view.setUint32(at, this.#keyspace);
    view.setUint16(at + 4, this.#partition);
    view.setUint32(at + 6, position);
    view.setUint32(at + 10, position - follower.sentCommit);
    copyBytes(bytes, at + UPDATE_HEADER_BYTES, update, start, end);
  }

  #begin({ peer: { out } }: Follower, opcode: number): number {
    const frame = beginFrame(out, opcode);
    out.u32(this.#keyspace);
    out.u16(this.#partition);
    return frame;
  }

  #beginWithRoles(follower: Follower, opcode: number): number {
    const frame = this.#begin(follower, opcode);
    follower.peer.out.u32(this.#term);
    follower.peer.out.u32(follower.since);
    return frame;
  }
}
