/**
 * Decides which nodes are in the cluster, and which are up. A node is declared down when a neighbour
 * reports it and the coordinator has not heard from it either. A wrong verdict costs time and
 * tolerance but never data: leases and fencing do not rely on it.
 */
import { SUSPECT_MS } from "../../../protocol/control.ts";
import type { CoordinatorRelease } from "../../../protocol/release.ts";
import { isWitnessOf } from "../../placement/cube.ts";
import { machinesIn } from "../../placement/machines.ts";
import {
  type ClusterMap,
  hasRoleIn,
  type NodeEntry,
  sharesFolder,
  wasSuspectedIn,
} from "../../placement/map.ts";
import type { Draft } from "../drafting/draft.ts";
import { levelRefusal, machineRefusal, MACHINES, riseTo } from "../drafting/upgrades.ts";
import type { Probes } from "./probes.ts";
import type { NodeSession, NodeSessions } from "./sessions.ts";

/** With no node left to report the others, silence alone must do. */
const UNWITNESSED_MS = 3 * SUSPECT_MS;
/** How long two nodes that we both hear may fail to hear each other before one has to go. */
const CUT_MS = SUSPECT_MS;
/** A node that keeps failing waits twice as long each time before it is let back. */
const RETURN_MS = 100;
const RETURN_MS_MAX = 4000;
const CALM_MS = 30_000;
/** A down node with no role is dropped from the map after this long. */
const FORGET_MS = 10 * 60_000;

interface Absence {
  atMs: number;
  epoch: number;
  waitMs: number;
}

export interface MembershipChanges {
  down: { id: number; why: string }[];
  up: number[];
  forgotten: number[];
  admitted: NodeSession[];
}

export function isEmpty({ down, up, forgotten, admitted }: MembershipChanges): boolean {
  return down.length + up.length + forgotten.length + admitted.length === 0;
}

export class Membership {
  /** Nodes with no session are taken to have been heard at this time. */
  watchingSinceMs = 0;
  admittedAtMs = -Infinity;
  returnedAtMs = -Infinity;
  readonly #sessions: NodeSessions;
  readonly #probes: Probes;
  readonly #coordinators: () => CoordinatorRelease[];
  readonly #absences = new Map<number, Absence>();

  constructor(sessions: NodeSessions, probes: Probes, coordinators: () => CoordinatorRelease[]) {
    this.#coordinators = coordinators;
    this.#probes = probes;
    this.#sessions = sessions;
  }

  judge(map: ClusterMap, nowMs: number): MembershipChanges {
    const sessionOf = (node: NodeEntry) => this.#sessions.get(node.incarnation);
    const heardAtMs = (node: NodeEntry) => sessionOf(node)?.heardAtMs ?? this.watchingSinceMs;
    const isSilent = (node: NodeEntry) =>
      sessionOf(node)?.isSilent(nowMs) ?? nowMs - heardAtMs(node) > SUSPECT_MS;
    const up = map.nodes.filter((node) => node.state === "up");
    const down = map.nodes.filter((node) => node.state === "down");
    const witnesses = [...up, ...down].filter((node) => !isSilent(node));
    const isReported = (node: NodeEntry) =>
      witnesses.some((witness) =>
        sessionOf(witness)?.suspects.has(node.id) && isWitnessOf(witness, node, witnesses)
      );
    const unwitnessed = up.every(isSilent) &&
      up.some((node) => nowMs - heardAtMs(node) > UNWITNESSED_MS);
    const dead = up.filter((node) => isSilent(node) && (unwitnessed || isReported(node)))
      .filter((node) =>
        nowMs - heardAtMs(node) > UNWITNESSED_MS || this.#probes.isUnreachable(node)
      );
    const cut = dead.length > 0 ? [] : this.#worstCut(up.filter((node) => !isSilent(node)), nowMs);
    const members = new Set(map.nodes.map((node) => node.incarnation));
    return {
      down: [
        ...dead.map(({ id }) => ({ id, why: "it does not answer" })),
        ...cut.map((id) => ({ id, why: "it is cut off from other nodes" })),
      ],
      up: down.filter((node) => {
        const absence = this.#absence(node.id, map.epoch, nowMs);
        const report = sessionOf(node)?.report;
        // It must have seen that it was down, so that it has set its old bytes aside.
        return !isSilent(node) && report?.reachesAll && report.epoch >= absence.epoch &&
          nowMs - absence.atMs > absence.waitMs;
      }).map(({ id }) => id),
      forgotten: down.filter(({ id }) =>
        nowMs - this.#absence(id, map.epoch, nowMs).atMs > FORGET_MS && !hasRole(map, id)
      ).map(({ id }) => id),
      admitted: [...this.#sessions.values()].filter((session) => {
        const { incarnation, address } = session.identity;
        if (members.has(incarnation) || session.claimedId !== 0 || session.channel === null) {
          return false;
        }
        if (!this.#isCompatible(map, session.identity)) return false;
        // A live process keeps its address and folder: a claim may be a dead one's, long delayed.
        return !session.isSilent(nowMs) &&
          replacedBy(map, session.identity).every((holder) =>
            isSilent(holder) ||
            // The folder's lock shows that its last user has exited.
            (sessionOf(holder) === undefined && holder.address === address &&
              sharesFolder(holder, session.identity))
          );
      }),
    };
  }

  enact(draft: Draft, verdicts: MembershipChanges, nowMs: number): void {
    const { map } = draft;
    for (const node of map.nodes) {
      const why = verdicts.down.find(({ id }) => id === node.id)?.why;
      if (why !== undefined) {
        const last = this.#absences.get(node.id);
        const isFlapping = last !== undefined && nowMs - last.atMs < CALM_MS;
        const waitMs = isFlapping ? Math.min(2 * last.waitMs, RETURN_MS_MAX) : RETURN_MS;
        this.#absences.set(node.id, { atMs: nowMs, epoch: map.epoch, waitMs });
        node.state = "down";
        noteSuspicion(map, node);
        draft.raisesDoubt = true;
        draft.note(node.draining ? "info" : "warn", `node ${node.address} is down: ${why}`);
      } else if (verdicts.up.includes(node.id)) {
        node.state = "up";
        this.returnedAtMs = nowMs;
        draft.note("info", `node ${node.address} is back`);
      }
    }
    map.nodes = map.nodes.filter(({ id, state }) =>
      state === "up" || !verdicts.forgotten.includes(id)
    );
    for (const { identity, isNew } of verdicts.admitted) {
      // One that was admitted just before may have raised the level, or may lack it.
      if (!this.#isCompatible(map, identity)) continue;
      if (identity.machine !== undefined) riseTo(draft, MACHINES);
      const replaced = replacedBy(map, identity);
      // The folder's last user is gone already if another node has taken its address.
      const before = map.nodes.findLast((node) => sharesFolder(node, identity)) ?? replaced.at(0);
      for (const node of replaced) {
        node.state = "gone";
        if (!isNew && node.diskId !== undefined) node.isFolderAwaited = true;
      }
      for (const node of map.nodes) if (sharesFolder(node, identity)) delete node.isFolderAwaited;
      const id = map.nextId++;
      map.nodes.push({ ...identity, id, state: "up", draining: false });
      draft.note("info", `node ${identity.address} has ${before ? "restarted" : "joined"}`);
      if (before !== undefined) succeed(draft, before, id);
      this.admittedAtMs = nowMs;
    }
  }

  /** Drops the nodes that hold no role and will not return. */
  sweep({ map }: Draft): void {
    map.nodes = map.nodes.filter(({ id, state, draining }) =>
      state === "up" || (state === "down" && !draining) || hasRole(map, id)
    );
    for (const id of this.#absences.keys()) {
      if (!map.nodes.some((node) => node.id === id)) this.#absences.delete(id);
    }
  }

  #isCompatible(map: ClusterMap, identity: NodeSession["identity"]): boolean {
    return levelRefusal(map, identity) === null &&
      machineRefusal(map, identity, this.#coordinators()) === null;
  }

  #absence(id: number, epoch: number, nowMs: number): Absence {
    const absence = this.#absences.get(id) ?? { atMs: nowMs, epoch, waitMs: RETURN_MS };
    // A verdict whose map was never saved names an epoch that may not exist yet.
    absence.epoch = Math.min(absence.epoch, epoch);
    this.#absences.set(id, absence);
    return absence;
  }

  /**
   * The node with lasting cuts to the most machines, if there is any cut. Counted in nodes, one large
   * machine that is cut off would have all the others removed.
   */
  #worstCut(live: NodeEntry[], nowMs: number): number[] {
    const cuts = new Map(live.map(({ id }) => [id, new Set<number>()]));
    for (const { id, incarnation } of live) {
      for (const [suspect, sinceMs] of this.#sessions.get(incarnation)?.suspects ?? []) {
        if (nowMs - sinceMs < CUT_MS || !cuts.has(suspect)) continue;
        cuts.get(id)?.add(suspect);
        cuts.get(suspect)?.add(id);
      }
    }
    const machineOf = machinesIn({ nodes: live });
    return [...cuts].filter(([, others]) => others.size > 0).map(([id, others]) => (
      { id, nodes: others.size, machines: new Set([...others].map(machineOf)).size }
    )).sort((a, b) => b.machines - a.machines || b.nodes - a.nodes || b.id - a.id)
      .slice(0, 1).map(({ id }) => id);
  }
}

export function hasRole(map: ClusterMap, id: number): boolean {
  return map.keyspaces.some((keyspace) => hasRoleIn(keyspace, id));
}

/** Records that the node may lose roles without having restarted. */
export function noteSuspicion(map: ClusterMap, node: NodeEntry): void {
  node.suspectedIn = map.keyspaces
    .filter((keyspace) => wasSuspectedIn(keyspace, node) || hasRoleIn(keyspace, node.id))
    .map(({ id }) => id);
  node.wasSuspected = true;
}

/** The nodes whose address or folder a new process has. Those may be two, as when pods restart. */
function replacedBy(map: ClusterMap, identity: NodeSession["identity"]): NodeEntry[] {
  return map.nodes.filter((node) =>
    node.state !== "gone" && (node.address === identity.address || sharesFolder(node, identity))
  );
}

/** A new incarnation inherits its predecessor's seats, but none of its roles: it has no bytes. */
function succeed(draft: Draft, before: NodeEntry, id: number): void {
  draft.raisesDoubt = true;
  const rename = (ids: number[]) => ids.map((node) => node === before.id ? id : node);
  for (const [, group] of draft.groups()) {
    for (const role of group.departed) if (role.node === before.id) role.node = id;
    for (const seats of [group.target, group.home]) {
      seats.primaries = rename(seats.primaries);
      seats.backups = rename(seats.backups);
      if (seats.recovery === before.id) seats.recovery = id;
    }
  }
}
