/** Counts and names what an import could not carry over. */
import { quoteKey } from "../entry.ts";

const NAMES_MAX = 5;
/** A damaged dump could name any number of databases and types. */
const KINDS_MAX = 100;

/** Something that is said of some things: "skipped", 3, "key", "of type array". */
export interface OmissionKind {
  verb: string;
  noun: string;
  /** By default the noun with an s. */
  plural?: string;
  /** What follows the noun. It tells one kind from another. */
  detail: string;
  /** What the user can do about it. */
  advice?: string;
}

export interface Omission extends OmissionKind {
  count: number;
  /** The first few, quoted. */
  names: string[];
  /** Whether there are others. */
  hasMore: boolean;
}

const OTHER_KINDS: OmissionKind = { verb: "skipped", noun: "thing", detail: "of further kinds" };

export class LeftOut {
  /** Keys and fields whose time had passed. They are no loss. */
  expiredKeyCount = 0;
  expiredFieldCount = 0;
  readonly #omissions = new Map<string, Omission>();

  get omissions(): Omission[] {
    return [...this.#omissions.values()];
  }

  /** `name` is a key, or what else names the thing. */
  add(kind: OmissionKind, name: Uint8Array, count = 1): void {
    const omission = this.#omissions.get(kind.detail) ?? this.#begin(kind);
    omission.count += count;
    if (omission.hasMore) return;
    const quoted = quoteKey(name);
    if (omission.names.includes(quoted)) return;
    if (omission.names.length === NAMES_MAX) omission.hasMore = true;
    else omission.names.push(quoted);
  }

  #begin(wanted: OmissionKind): Omission {
    const kind = this.#omissions.size < KINDS_MAX ? wanted : OTHER_KINDS;
    const omission = this.#omissions.get(kind.detail) ??
      { ...kind, count: 0, names: [], hasMore: false };
    this.#omissions.set(kind.detail, omission);
    return omission;
  }
}

export function describeOmission(omission: Omission): string {
  const { verb, count, noun, plural = `${noun}s`, detail, names, hasMore, advice } = omission;
  const things = `${count.toLocaleString("en-US")} ${count === 1 ? noun : plural}`;
  const named = `${names.join(", ")}${hasMore ? " and others" : ""}`;
  return `${verb} ${things} ${detail}: ${named}${advice === undefined ? "" : `; ${advice}`}`;
}

export function skippedKeys(detail: string, advice?: string): OmissionKind {
  return { verb: "skipped", noun: "key", detail, advice };
}
