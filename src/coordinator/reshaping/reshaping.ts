/**
 * Moves a keyspace from one layout to the other, a batch of slots at a time.
 *
 * 1. **Begin.** The goal's groups for those slots are born, and the source's primaries copy their keys there.
 * 2. **Seal**, once all of them have caught up. Both sides hold requests, and the sources send the rest.
 * 3. **Switch**, once that is durable. The boundary moves, and the source's groups become vacant.
 *
 * Until the switch the source has everything. So any doubt is answered by beginning the batch again.
 */
import {
  groupsCovering,
  isVacant,
  layoutsOf,
  movesOf,
  overlaps,
  partitionsCovering,
  publicIdOf,
  servedSlots,
  type SlotRange,
  slotsOfGroup,
} from "../../placement/layouts.ts";
import { machinesIn } from "../../placement/machines.ts";
import {
  type Group,
  groupOf,
  isDecoding,
  type Keyspace,
  membersOf,
  primaryOf,
  type SlotBatch,
} from "../../placement/map.ts";
import { eligibleIn, isShortOfMachines } from "../../placement/seats.ts";
import { SLOT_COUNT } from "../../placement/slots.ts";
import { type Availability, canRebuild, toleranceOf, upIn } from "../../placement/tolerance.ts";
import type { Draft } from "../drafting/draft.ts";
import { missingForBatch, type SizeKnowledge } from "./room.ts";

/** A batch takes further groups while it stays within both of these, since each costs three maps. */
const BATCH_BYTES_MAX = 8 * 1024 * 1024;
const BATCH_SLOTS_MAX = SLOT_COUNT / 16;

export interface ReshapeKnowledge extends SizeKnowledge {
  nowMs: number;
  /** Whether a node has answered since the last failure. */
  isSure: Availability;
  /** False while a failover needs the processors. */
  mayMove: boolean;
}

/** One keyspace's reshape, in one draft. */
export class Reshaping {
  readonly id: number;
  readonly epoch: number;
  readonly knowledge: ReshapeKnowledge;
  readonly #draft: Draft;
  readonly #layouts: Keyspace[];
  readonly #source: Keyspace;
  readonly #goal: Keyspace;
  readonly #isUp: Availability;

  constructor(draft: Draft, goal: Keyspace, knowledge: ReshapeKnowledge) {
    this.id = publicIdOf(goal);
    this.epoch = draft.map.epoch;
    this.knowledge = knowledge;
    this.#draft = draft;
    this.#layouts = layoutsOf(draft.map, this.id);
    this.#source = this.#layouts.find((layout) => layout !== goal)!;
    this.#goal = goal;
    this.#isUp = upIn(draft.map);
  }

  get batch(): SlotBatch | undefined {
    return this.#goal.reshape!.batch;
  }

  setBatch(batch: SlotBatch | null): void {
    for (const { reshape } of this.#layouts) {
      if (batch === null) delete reshape!.batch;
      else reshape!.batch = { ...batch };
    }
  }

  /** A new primary knows nothing of what its predecessor had sent or been sent, and may lack some of it. */
  dropDoubtful(): void {
    const { batch } = this;
    if (batch === undefined) return;
    const involved = this.#groupsOf(batch);
    if (involved.some(([layout, group]) => !canRebuild(layout, group, this.#isUp))) {
      this.setBatch(null);
      this.vacateUnused();
    } else if (
      involved.some(([, group]) => group.primaries.some(({ term }) => term > batch.since))
    ) {
      this.setBatch({ first: batch.first, end: batch.end, since: this.epoch });
    }
  }

  begin(): void {
    const draft = this.#draft;
    const goal = this.#goal;
    const [smallest] = movesOf(this.#source);
    const fits = (slots: SlotRange) =>
      missingForBatch(draft.map, this.#source, goal, slots, this.knowledge).size === 0;
    const slots = [this.#nextSlots(), smallest].find(fits);
    if (slots === undefined) return;
    const eligible = eligibleIn(draft.map);
    const isReady = this.#groupsOf(slots).every(([layout, group]) => {
      const { primaries, backups } = group.target;
      if (!isVacant(group)) return membersOf(group).every(this.#isUp);
      return !isShortOfMachines(layout, eligible) &&
        [...primaries, ...backups].every((id) =>
          eligible.ids.includes(id) && this.knowledge.isSure(id)
        );
    });
    if (!isReady) return;
    for (const group of groupsCovering(goal, slots).map((index) => goal.groups[index])) {
      if (!isVacant(group)) continue;
      draft.bear(group, goal.reshape!.bornAtMs);
      for (const { reshape } of this.#layouts) reshape!.bornAtMs = group.primaries[0].bornAtMs;
    }
    this.setBatch({ ...slots, since: this.epoch });
  }

  /** Every node must know of the reshape by then, so that it keeps apart the keys that are going to part. */
  maySeal(): boolean {
    const { since } = this.batch!;
    const knows = (id: number) => (this.knowledge.reportOf(id)?.epoch ?? 0) >= since;
    return this.isSent(false) && this.isSafe() &&
      this.#draft.map.nodes.every(({ id }) => !this.#isUp(id) || knows(id));
  }

  /** The keys would survive as many failures in the goal as they do now, and no member is in doubt. */
  isSafe(): boolean {
    const involved = this.#groupsOf(this.batch!);
    const isLive = (id: number) => this.#isUp(id) && this.knowledge.isSure(id);
    const machineOf = machinesIn(this.#draft.map);
    const toleranceIn = (layout: Keyspace) =>
      Math.min(
        ...involved.filter(([its]) => its === layout)
          .map(([, group]) => toleranceOf(layout, group, isLive, machineOf)),
      );
    return involved.every(([, group]) => !isDecoding(group) && membersOf(group).every(isLive)) &&
      toleranceIn(this.#goal) >= Math.min(this.#goal.tolerate, toleranceIn(this.#source));
  }

  /** Whether every source has caught up, or else has sent all under the seal that is in the map. */
  isSent(isFinal: boolean): boolean {
    const { batch } = this;
    const source = this.#source;
    if (batch === undefined || isFinal && (batch.seal === undefined || !this.isSafe())) {
      return false;
    }
    return partitionsCovering(source, batch).every((partition) =>
      this.knowledge.reportOf(primaryOf(source, partition).node)?.sent?.some((fact) =>
        fact.keyspace === source.id && fact.partition === partition && fact.since === batch.since &&
        (!isFinal || fact.seal === batch.seal)
      )
    );
  }

  /** A term serves one range of slots, so all that was decided for the old range ends with it. */
  switchOver(): void {
    const goal = this.#goal;
    const batch = this.batch!;
    for (const partition of partitionsCovering(goal, batch)) {
      const { node } = primaryOf(goal, partition);
      this.#draft.lead(groupOf(goal, partition), partition % goal.data, node, false);
    }
    const boundary = goal.reshape!.isNew ? batch.end : batch.first;
    for (const { reshape } of this.#layouts) reshape!.boundary = boundary;
    this.setBatch(null);
  }

  /** Ends the reshape if the goal serves every slot, and says so. */
  finish(): boolean {
    const { first, end } = servedSlots(this.#source);
    if (first < end) return false;
    const { map } = this.#draft;
    const goal = this.#goal;
    map.keyspaces = map.keyspaces.filter((layout) => layout !== this.#source);
    delete goal.reshape;
    goal.lineage!.stage++;
    this.#draft.note("info", `keyspace ${goal.name} has its new shape`);
    return true;
  }

  /** Frees the groups that neither serve a slot nor are being sent one. */
  vacateUnused(): void {
    const { batch } = this;
    for (const layout of this.#layouts) {
      const served = servedSlots(layout);
      layout.groups.forEach((group, index) => {
        if (isVacant(group)) return;
        const slots = slotsOfGroup(layout, index);
        if (overlaps(slots, served) || batch !== undefined && overlaps(slots, batch)) return;
        this.#draft.vacate(group);
      });
    }
  }

  #nextSlots(): SlotRange {
    const source = this.#source;
    const moved = servedSlots(this.#goal);
    // The first switches run code that has yet to be compiled, and so should have little to do.
    const slotsMax = Math.min(BATCH_SLOTS_MAX, moved.end - moved.first);
    let slots: SlotRange | null = null;
    let byteCount = 0;
    for (const { first, end } of movesOf(source)) {
      const [index] = groupsCovering(source, { first, end });
      const wider: SlotRange = {
        first: Math.min(first, slots?.first ?? first),
        end: Math.max(end, slots?.end ?? end),
      };
      byteCount += this.knowledge.sizes.wholeBytesOf(source, index);
      const isTooLarge = byteCount > BATCH_BYTES_MAX || wider.end - wider.first > slotsMax;
      if (slots !== null && isTooLarge) break;
      slots = wider;
    }
    return slots!;
  }

  #groupsOf(slots: SlotRange): [Keyspace, Group][] {
    return this.#layouts.flatMap((layout) =>
      groupsCovering(layout, slots).map((
        index,
      ): [Keyspace, Group] => [layout, layout.groups[index]])
    );
  }
}
