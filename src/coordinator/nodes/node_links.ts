/** The coordinator's end of its links: welcomes nodes, takes their reports and sends them the map. */
import type { AdminReply, AdminRequest, VerifyResult } from "../../../protocol/admin.ts";
import { FormatError, type Reader } from "../../../protocol/bytes.ts";
import {
  type Redirect,
  REPORT,
  type Report,
  SUSPECT_MS,
  VERIFY_RESULT,
  type Welcome,
} from "../../../protocol/control.ts";
import { speaksFirstLink } from "../../../protocol/first_release.ts";
import { readVersions } from "../../../protocol/hello.ts";
import {
  beginFrame,
  Link,
  readJson,
  writeFixedFrame,
  writeJsonFrame,
} from "../../../protocol/link.ts";
import type { CoordinatorRelease } from "../../../protocol/release.ts";
import { readChecked } from "../../../protocol/schema.ts";
import type { Environment, Socket, SocketHandler } from "../../base/environment.ts";
import { Channel } from "../../link/channel.ts";
import { checkCubePlace, placesBeside } from "../../placement/cube.ts";
import {
  type ClusterMap,
  needsDisk,
  type NodeIdentity,
  type Registration,
} from "../../placement/map.ts";
import { changeBetween } from "../../placement/map_change.ts";
import { REGISTRATION } from "../../placement/map_schema.ts";
import { neighboursOf } from "../../placement/ring.ts";
import { levelRefusal, linkRefusal, machineRefusal } from "../drafting/upgrades.ts";
import { NodeSession, type NodeSessions } from "./sessions.ts";

/** A link that stays mute this long is closed, which bounds what waits to be sent on it. */
const GIVE_UP_MS = 3 * SUSPECT_MS;
const SUSPECTS_MAX = 65_536;

export interface NodeLinksOwner {
  readonly map: ClusterMap | null;
  /** A redirect unless this coordinator leads. */
  greeting(): Welcome | Redirect;
  coordinatorReleases(): CoordinatorRelease[];
  /** Returns the reason to refuse the node that brought this map, if there is one. */
  consider(map: ClusterMap): string | null;
  reported(session: NodeSession, report: Report, before: Report | null): void;
  admin(request: AdminRequest, answer: (reply: AdminReply) => void): void;
  verified(session: NodeSession, result: VerifyResult): void;
}

function newcomerRefusal(map: ClusterMap | null, identity: NodeIdentity): string | null {
  if (map?.keyspaces.some(needsDisk) && identity.diskId === undefined) {
    return "the cluster has keyspaces on disk; start this node with --data-dir";
  }
  const { cube } = identity;
  return (cube && checkCubePlace(cube, placesBeside(identity, map?.nodes ?? []))) ??
    (map && linkRefusal(map, identity));
}

export class NodeLinks {
  readonly sessions: NodeSessions = new Map();
  readonly #env: Environment;
  readonly #owner: NodeLinksOwner;
  /** Welcomed, but not yet registered; with the time of their welcome. */
  readonly #unregistered = new Map<Channel, number>();
  /** The frames that bring a node to `map`, by their base. Under `map` itself is the whole of it. */
  #encoded: { map: ClusterMap; bodies: WeakMap<ClusterMap, Uint8Array> } | null = null;

  constructor(env: Environment, owner: NodeLinksOwner) {
    this.#env = env;
    this.#owner = owner;
  }

  accept(socket: Socket): SocketHandler {
    let session: NodeSession | null = null;
    const channel: Channel = Channel.accept(socket, {
      receiving: () => this.#env.requestFlush(),
      frame: (opcode, id, body) => {
        if (session !== null) this.#frame(session, channel, opcode, id, body);
        else if (opcode === Link.CoordinatorHello) this.#welcome(channel, id, body);
        else if (opcode === Link.Register && this.#unregistered.delete(channel)) {
          session = this.#register(channel, readChecked(body, REGISTRATION));
        } else throw new FormatError("a node must register first");
      },
      closed: () => {
        this.#unregistered.delete(channel);
        if (session?.channel === channel) session.disconnect(this.#env.nowMs());
      },
    });
    return channel;
  }

  /** Makes every node call again, and forgets what they have said. */
  disconnectAll(): void {
    for (const session of this.sessions.values()) session.disconnect(0);
    for (const channel of this.#unregistered.keys()) channel.close();
    this.sessions.clear();
    this.#unregistered.clear();
  }

  tick(stalledMs: number): void {
    const nowMs = this.#env.nowMs();
    const members = new Set(this.#owner.map?.nodes.map((node) => node.incarnation));
    for (const [incarnation, session] of this.sessions) {
      session.heardAtMs = Math.min(nowMs, session.heardAtMs + stalledMs);
      session.closedAtMs += stalledMs;
      if (nowMs - session.heardAtMs < GIVE_UP_MS) continue;
      if (session.channel !== null) session.disconnect(nowMs);
      if (!members.has(incarnation)) this.sessions.delete(incarnation);
    }
    for (const [channel, atMs] of this.#unregistered) {
      if (nowMs - atMs > GIVE_UP_MS) channel.closed("mute");
    }
  }

  flush(): void {
    const { map } = this.#owner;
    for (const session of this.sessions.values()) {
      const { channel } = session;
      if (channel === null) continue;
      // Checked here and not as it registers, since the level may rise while a node waits to join.
      const refusal = map && this.#levelRefusal(map, session.identity);
      if (refusal !== null) {
        channel.refuse(refusal);
        session.disconnect(this.#env.nowMs());
        continue;
      }
      // A node that has not taken the last map yet gets only the newest when it has.
      const { sentMap } = session;
      if (map !== null && (sentMap?.epoch ?? 0) < map.epoch && channel.pendingBytes < 64 * 1024) {
        session.sentMap = map;
        this.#sendMap(channel, map, speaksFirstLink(channel) ? null : sentMap);
        this.#sendNeighbours(session, channel, 0);
      }
      channel.flush();
    }
  }

  #levelRefusal(map: ClusterMap, identity: NodeIdentity): string | null {
    // A standby that has yet to answer only makes the node wait.
    const known = this.#owner.coordinatorReleases().filter(({ release }) => release !== null);
    return levelRefusal(map, identity) ?? machineRefusal(map, identity, known);
  }

  #welcome(channel: Channel, id: number, hello: Reader): void {
    const { release } = this.#env;
    if (!channel.agree(release.link, readVersions(id, hello))) return;
    const greeting = { ...this.#owner.greeting(), release };
    const isRedirect = "coordinators" in greeting;
    writeJsonFrame(channel.out, isRedirect ? Link.Redirect : Link.Welcome, greeting);
    channel.flush();
    if (isRedirect) return channel.close();
    channel.trust();
    this.#unregistered.set(channel, this.#env.nowMs());
  }

  #register(channel: Channel, { identity, id, map, claims }: Registration): NodeSession | null {
    const ours = this.#owner.map;
    const fault = (map ? this.#owner.consider(map) : null) ??
      (id === 0 ? newcomerRefusal(ours, identity) : null);
    if (fault !== null) {
      channel.refuse(fault);
      return null;
    }
    const session = this.sessions.get(identity.incarnation) ?? new NodeSession(identity);
    this.sessions.set(identity.incarnation, session);
    session.claims = claims;
    session.connect(channel, id, this.#env.nowMs());
    return session;
  }

  #frame(session: NodeSession, channel: Channel, opcode: number, id: number, body: Reader): void {
    session.heardAtMs = this.#env.nowMs();
    switch (opcode) {
      case Link.Report: {
        const before = session.report;
        const report = readChecked(body, REPORT);
        session.takeReport(report, session.heardAtMs, this.#env.wallMs());
        writeFixedFrame(channel.out, Link.Ack, id);
        return this.#owner.reported(session, report, before);
      }
      case Link.DeadNeighbor:
        if (session.named.size >= SUSPECTS_MAX) throw new FormatError("too many suspects");
        session.named.add(body.u32());
        return this.#sendNeighbours(session, channel, id);
      case Link.Admin:
        return this.#owner.admin(readJson<AdminRequest>(body), (reply) => {
          writeJsonFrame(channel.out, Link.AdminReply, reply, id);
          this.#env.requestFlush();
        });
      case Link.Verified:
        return this.#owner.verified(session, readChecked(body, VERIFY_RESULT));
      case Link.Ack:
        return;
      default:
        throw new FormatError(`opcode ${opcode.toString(16)} has no meaning to a coordinator`);
    }
  }

  #sendMap({ out }: Channel, map: ClusterMap, base: ClusterMap | null): void {
    if (this.#encoded?.map !== map) this.#encoded = { map, bodies: new WeakMap() };
    const { bodies } = this.#encoded;
    const body = bodies.get(base ?? map) ??
      new TextEncoder().encode(JSON.stringify(base === null ? map : changeBetween(base, map)));
    bodies.set(base ?? map, body);
    const frame = beginFrame(out, base === null ? Link.Map : Link.MapChange);
    out.raw(body);
    out.endLength(frame);
  }

  #sendNeighbours({ identity }: NodeSession, { out }: Channel, id: number): void {
    const nodes = this.#owner.map?.nodes ?? [];
    const self = nodes.find((node) => node.incarnation === identity.incarnation);
    if (self === undefined) return;
    const ring = nodes.filter((node) => node === self || node.state === "up");
    writeFixedFrame(out, Link.NeighborList, id, neighboursOf(ring, self.id));
  }
}
