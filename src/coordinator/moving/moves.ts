/**
 * Moves each group one step towards its target: add backups, hand over primaries, and then drop the
 * backups left over. In that order no step takes the tolerance below `tolerate` less the nodes lost.
 * Repair, joining, draining and a change of tolerance differ only in the target. A copy starts only
 * where there is room for it (`room.ts`).
 */
import type { MachineOf } from "../../placement/machines.ts";
import {
  copiesOf,
  type Group,
  hasWholeBackups,
  type HeirRole,
  isDecoding,
  leads,
  membersOf,
} from "../../placement/map.ts";
import type { Shortage } from "../../placement/shortage.ts";
import { type Availability, toleranceOf, upIn } from "../../placement/tolerance.ts";
import type { Draft } from "../drafting/draft.ts";
import { relieveDecoder, relieveNodes } from "./relief.ts";
import type { Room, SizedGroup } from "./room.ts";

/** With four more to add and four that have departed, this many use up the code's rows. */
const BACKUPS_MAX = 8;

/** `isSure` says whether a node is known to live. */
export function startMoves(draft: Draft, room: Room, isSure: Availability): Shortage {
  const isUp = upIn(draft.map);
  const { machineOf } = room.eligible;
  const mover = new Mover(draft, room);
  const stalled = stalledDecodes(room);
  relieveNodes(room);
  const groups = room.groups
    .map((sized) => ({
      sized,
      tolerance: toleranceOf(sized.keyspace, sized.group, isUp, machineOf),
    }))
    .filter(({ sized, tolerance }) => tolerance >= 0 && membersOf(sized.group).every(isUp))
    .sort((a, b) => a.tolerance - b.tolerance).map(({ sized }) => sized);
  for (const sized of groups) mover.cancelUnwanted(sized);
  const idle = groups.filter(({ group }) =>
    copiesOf(group).length === 0 && membersOf(group).every(isSure)
  );
  for (const sized of idle) {
    if (!isDecoding(sized.group)) mover.step(sized);
    else if (stalled.has(sized)) mover.handOverUndecoded(sized);
  }
  for (const sized of idle) {
    if (sized.keyspace.data > 1 && !isDecoding(sized.group)) mover.keepOneShardEach(sized);
  }

  const lacksRoom = (sized: SizedGroup) =>
    room.waiting.has(sized) || stalled.has(sized) ||
    copiesOf(sized.group).some(({ node }) => room.isPaused(node));
  const isBusy = (sized: SizedGroup) =>
    sized.group.epoch === draft.map.epoch ||
    copiesOf(sized.group).some(({ node }) => !room.isPaused(node)) ||
    (isDecoding(sized.group) && !lacksRoom(sized));
  const isStuck = !groups.some(isBusy);
  const missingBytes = [...room.loads.values()]
    .map((load): [number, number] => [load.node.id, room.missingBytesOf(load, isStuck)])
    .filter(([node, bytes]) => bytes > 0 && isUp(node));
  const waiting = groups.filter((sized) => lacksRoom(sized) && !isBusy(sized));
  return { groupCount: waiting.length, isStuck, missingBytes: new Map(missingBytes) };
}

/** The groups whose nodes have no room to decode them whole. */
function stalledDecodes(room: Room): Set<SizedGroup> {
  return new Set(
    [...room.loads.values()].flatMap(({ node, report }) =>
      (report?.postponed?.stalled ?? []).flatMap(({ keyspace, group }) =>
        room.find(keyspace, group) ?? []
      )
        .filter(({ group }) => group.primaries.some((one) => one.decoding && one.node === node.id))
    ),
  );
}

/**
 * The nodes that need a backup's copy. Where backups are whole, that is also how a primary is
 * moved.
 */
function needCopies({ keyspace, group, wanted: { primaries, backups } }: SizedGroup): number[] {
  if (!hasWholeBackups(keyspace)) return backups;
  return [...primaries, ...backups].filter((node) => node !== group.primaries[0].node);
}

function misplacedColumns({ group, wanted }: SizedGroup): number[] {
  return group.primaries.flatMap(({ node }, at) => node === wanted.primaries[at] ? [] : [at]);
}

/** A newcomer's machine has no role in the group yet. An undecoded column is no shard, so any node will do. */
function columnsForNewcomers({ group, wanted }: SizedGroup, machineOf: MachineOf): number[] {
  const members = membersOf(group);
  const machines = members.map(machineOf);
  const isNewcomer = (node: number, column: number) =>
    group.primaries[column].decoding
      ? !members.includes(node)
      : !machines.includes(machineOf(node));
  return wanted.primaries.flatMap((node, column) => isNewcomer(node, column) ? [column] : []);
}

function leadsSeveral({ primaries }: Group, id: number): boolean {
  return primaries.filter(({ node }) => node === id).length > 1;
}

class Mover {
  readonly #draft: Draft;
  readonly #room: Room;
  readonly #machineOf: MachineOf;

  constructor(draft: Draft, room: Room) {
    this.#draft = draft;
    this.#room = room;
    this.#machineOf = room.eligible.machineOf;
  }

  cancelUnwanted(sized: SizedGroup): void {
    const { group, wanted, size } = sized;
    if (copiesOf(group).length === 0) return;
    const needed = needCopies(sized);
    const fits = (node: number, bytes: number) => bytes === 0 || !this.#room.isOverbooked(node);
    const backups = group.backups.filter(({ node, ready }) =>
      ready || (needed.includes(node) && fits(node, size.backupBytes))
    );
    const takesSecondColumn = ({ node, column }: HeirRole) =>
      leadsSeveral(group, group.primaries[column].node) && !leads(group, node) &&
      backups.some((role) => role.node === node);
    const heirs = group.heirs.filter((heir) =>
      (wanted.primaries[heir.column] === heir.node || takesSecondColumn(heir)) &&
      fits(heir.node, size.columnBytes(heir.column, false))
    );
    if (backups.length + heirs.length === group.backups.length + group.heirs.length) return;
    this.#change(sized, () => Object.assign(group, { backups, heirs }));
  }

  step(sized: SizedGroup): void {
    const { keyspace, group, wanted } = sized;
    const absent = needCopies(sized).filter((id) => !group.backups.some(({ node }) => node === id));
    const misplaced = misplacedColumns(sized);
    const surplus = group.backups.filter(({ node }) => !wanted.backups.includes(node));
    if (absent.length > 0 && group.backups.length > BACKUPS_MAX) {
      // Targets have changed faster than the moves could end.
      this.#dropBackup(sized, surplus[0].node);
    } else if (absent.length === 0 && misplaced.length === 0) {
      for (const { node } of surplus) this.#dropBackup(sized, node);
    } else if (!this.#advance(sized, absent, misplaced) && this.#room.waiting.has(sized)) {
      // What it can do without need not wait with it.
      for (const { node } of surplus) {
        const tolerance = toleranceOf(keyspace, group, (id) => id !== node, this.#machineOf);
        const isSpare = tolerance >= keyspace.tolerate;
        if (isSpare && !wanted.primaries.includes(node)) this.#dropBackup(sized, node);
      }
    }
  }

  /** For a group whose node has no room to decode it: that decodes each chunk as an heir asks for it. */
  handOverUndecoded(sized: SizedGroup): void {
    if (columnsForNewcomers(sized, this.#machineOf).length === 0) relieveDecoder(this.#room, sized);
    this.#addHeirs(sized, columnsForNewcomers(sized, this.#machineOf));
  }

  /**
   * A node that has decoded a column also holds the parity that it used, and perhaps a second column.
   * If it is short of memory it drops the parity, and passes the column to one that can do the same.
   */
  keepOneShardEach(sized: SizedGroup): void {
    const { group, wanted } = sized;
    if (group.heirs.length > 0) return;
    const isCopying = copiesOf(group).length > 0;
    for (const { node, ready } of group.backups) {
      // It is to hand over and stay as a backup, as soon as the copies that must come first are done.
      if (isCopying && wanted.backups.includes(node) && !wanted.primaries.includes(node)) continue;
      if (ready && leads(group, node) && this.#room.isTight(node)) this.#dropBackup(sized, node);
    }
    if (isCopying) return;
    const column = group.primaries.findLastIndex(({ node }) =>
      leadsSeveral(group, node) && this.#room.isTight(node)
    );
    const taker = column < 0
      ? undefined
      : group.backups.find(({ node }) =>
        !leads(group, node) && !this.#draft.node(node)?.draining &&
        this.#room.admits(sized, node, column)
      );
    if (taker !== undefined) this.#addHeir(sized, taker.node, column);
  }

  /** Starts the first of the steps that it may take and has room for. Says whether there was one. */
  #advance(sized: SizedGroup, absent: number[], misplaced: number[]): boolean {
    const { keyspace, group, wanted } = sized;
    const outsiders = absent.filter((node) => !leads(group, node));
    if (this.#addBackups(sized, outsiders)) return true;
    if (hasWholeBackups(keyspace)) {
      return misplaced.length > 0 && (absent.length === 0 || this.#room.waiting.has(sized)) &&
        this.#swapPrimary(sized);
    }
    // Newcomers go first, or the shards would meanwhile crowd onto fewer machines.
    const toNewcomers = columnsForNewcomers(sized, this.#machineOf);
    if (toNewcomers.length > 0) return this.#addHeirs(sized, toNewcomers);
    if (outsiders.length > 0) return false;
    if (absent.length === 0) return this.#addHeirs(sized, misplaced);
    // A primary that is to become a backup holds both for now, which is in vain unless its heir fits.
    return misplaced.every((column) =>
      this.#room.admits(sized, wanted.primaries[column], column)
    ) &&
      this.#addBackups(sized, absent);
  }

  #addBackups(sized: SizedGroup, nodes: number[]): boolean {
    const { group } = sized;
    const since = this.#draft.map.epoch;
    const admitted = nodes.filter((node) => this.#room.admits(sized, node));
    for (const node of admitted) {
      const role = { node, row: freeRow(group, node), since, ready: false };
      this.#change(sized, () => group.backups.push(role));
    }
    return admitted.length > 0;
  }

  #addHeirs(sized: SizedGroup, columns: number[]): boolean {
    const { group, wanted } = sized;
    for (const column of columns) {
      const node = wanted.primaries[column];
      if (group.heirs.some((heir) => heir.node === node)) continue;
      if (this.#room.admits(sized, node, column)) this.#addHeir(sized, node, column);
    }
    return group.heirs.length > 0;
  }

  #addHeir(sized: SizedGroup, node: number, column: number): void {
    const since = this.#draft.map.epoch;
    this.#change(sized, () => sized.group.heirs.push({ node, column, since }));
  }

  /** The old primary is a complete backup, with the longest tail of all. */
  #swapPrimary(sized: SizedGroup): boolean {
    const { group, wanted: { primaries: [successor] } } = sized;
    const backup = group.backups.find(({ node }) => node === successor);
    if (backup === undefined) return false;
    this.#change(sized, () => {
      Object.assign(backup, { node: group.primaries[0].node, since: this.#draft.map.epoch });
      this.#draft.lead(group, 0, successor, false);
    });
    return true;
  }

  #dropBackup(sized: SizedGroup, node: number): void {
    const { group } = sized;
    this.#change(sized, () => group.backups = group.backups.filter((role) => role.node !== node));
  }

  #change(sized: SizedGroup, apply: () => void): void {
    this.#room.change(sized, apply);
    this.#draft.touch(sized.group);
  }
}

/** A returning node's old parity is of use only in its old row, so others avoid that if they can. */
function freeRow({ backups, departed }: Group, node: number): number {
  const isFree = (row: number) => !backups.some((backup) => backup.row === row);
  const own = departed.find((one) => one.node === node && isFree(one.row));
  if (own !== undefined) return own.row;
  let row = 0;
  while (!isFree(row) || departed.some((one) => one.row === row)) row++;
  return row;
}
