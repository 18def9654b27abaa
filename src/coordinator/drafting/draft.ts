/** The next map, while it is being worked out. Nothing in it holds until the store has saved it. */
import type { Environment, LogLevel } from "../../base/environment.ts";
import { isVacant } from "../../placement/layouts.ts";
import type { ClusterMap, Group, Keyspace, NodeEntry, PrimaryRole } from "../../placement/map.ts";

/**
 * A key's version is its partition's birth, in microseconds, plus a position. So a partition that takes over
 * from another is born this much later, even if the clock says otherwise.
 */
const BIRTH_GAP_MS = 60_000;

export class Draft {
  readonly map: ClusterMap;
  /** Logged once the map is saved. */
  readonly notes: { level: LogLevel; message: string }[] = [];
  /** Keyspaces whose targets must be planned again even if the nodes are the same. */
  readonly replan: Set<Keyspace> = new Set();
  /** A node has failed or begun to drain, or a tolerance has been lowered. */
  raisesDoubt = false;
  readonly #env: Environment;

  constructor(env: Environment, map: ClusterMap) {
    this.#env = env;
    this.map = map;
  }

  get wallMs(): number {
    return Math.floor(this.#env.wallMs());
  }

  note(level: LogLevel, message: string): void {
    this.notes.push({ level, message });
  }

  node(id: number): NodeEntry | undefined {
    return this.map.nodes.find((node) => node.id === id);
  }

  /** Every change to a group's roles must be marked, because nodes pass over unmarked groups. */
  touch(group: Group): void {
    group.epoch = this.map.epoch;
  }

  /** Gives a column a new primary. Copies from the old one cannot go on, and start again. */
  lead(group: Group, column: number, node: number, decoding: boolean): void {
    const term = this.map.epoch;
    group.primaries[column] = { ...group.primaries[column], node, term, decoding };
    group.backups = group.backups.filter((backup) => backup.ready);
    group.heirs = group.heirs.filter((heir) => heir.column !== column);
    this.touch(group);
  }

  /** The primary of a partition that starts empty, in place of one born at `afterMs` if any. */
  newborn(node: number, afterMs = 0): PrimaryRole {
    return {
      node,
      term: this.map.epoch,
      bornAtMs: Math.max(this.wallMs, afterMs + BIRTH_GAP_MS),
      seed: Math.floor(this.#env.random() * 2 ** 30),
      decoding: false,
    };
  }

  /** Gives a vacant group its target's roles. Every copy of an empty partition is complete. */
  bear(group: Group, afterMs = 0): void {
    const { primaries, backups } = group.target;
    const since = this.map.epoch;
    group.primaries = primaries.map((node) => this.newborn(node, afterMs));
    group.backups = backups.map((node, row) => ({ node, row, since, ready: true }));
    this.touch(group);
  }

  noteLoss({ name }: Keyspace): void {
    for (const layout of this.map.keyspaces) {
      if (layout.name === name) layout.lossEpoch = this.map.epoch;
    }
  }

  vacate(group: Group): void {
    Object.assign(group, { primaries: [], backups: [], heirs: [], departed: [] });
    delete group.aside;
    this.touch(group);
  }

  /** Those that are not vacant. */
  *groups(): Generator<[Keyspace, Group, number]> {
    for (const keyspace of this.map.keyspaces) {
      for (const [index, group] of keyspace.groups.entries()) {
        if (!isVacant(group)) yield [keyspace, group, index];
      }
    }
  }
}
