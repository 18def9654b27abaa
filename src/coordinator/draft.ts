/** The next map, while it is being worked out. Nothing in it holds until the store has saved it. */
import type { Environment, LogLevel } from "../base/environment.ts";
import type { ClusterMap, Group, Keyspace, NodeEntry, PrimaryRole } from "../placement/map.ts";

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
      bornAtMs: Math.max(this.wallMs, afterMs + 1),
      seed: Math.floor(this.#env.random() * 2 ** 30),
      decoding: false,
    };
  }

  *groups(): Generator<[Keyspace, Group, number]> {
    for (const keyspace of this.map.keyspaces) {
      for (const [index, group] of keyspace.groups.entries()) yield [keyspace, group, index];
    }
  }
}
