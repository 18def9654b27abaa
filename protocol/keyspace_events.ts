/** A keyspace's notifications setting, in the letters of Redis's `notify-keyspace-events`. */
import { FeatureLevel } from "./release.ts";

export const EventClass = {
  Generic: 1 << 0,
  String: 1 << 1,
  List: 1 << 2,
  Set: 1 << 3,
  Hash: 1 << 4,
  SortedSet: 1 << 5,
  Expired: 1 << 6,
  Evicted: 1 << 7,
  Stream: 1 << 8,
  Module: 1 << 9,
  New: 1 << 10,
  KeyMiss: 1 << 13,
} as const;

/** Whether an event goes to the channel of its key, and to that of its name. */
export const EventChannel = { OfKey: 1 << 11, OfEvent: 1 << 12 } as const;

/** Each stands for the bit of its place. Redis writes them in this order. */
const EVENT_LETTERS = "g$lshzxetdnKEm";
const ALL_LETTER = "A";
const ALL_TYPES = EventClass.New - 1;

export const EVENTS_FAULT = `takes the letters ${ALL_LETTER}${EVENT_LETTERS}`;

/** A node of an earlier release would send none for the partitions that it leads. */
export const NOTIFICATIONS = {
  level: FeatureLevel.Transactions,
  feature: "keyspace notifications",
};

/** Null if some letter has no meaning. */
export function parseEvents(letters: string): number | null {
  let bits = 0;
  for (const letter of letters) {
    const place = EVENT_LETTERS.indexOf(letter);
    if (place < 0 && letter !== ALL_LETTER) return null;
    bits |= place < 0 ? ALL_TYPES : 1 << place;
  }
  return bits;
}

export function formatEvents(bits: number): string {
  const hasAll = (bits & ALL_TYPES) === ALL_TYPES;
  const rest = hasAll ? bits & ~ALL_TYPES : bits;
  const letters = [...EVENT_LETTERS].filter((_, place) => (rest & 1 << place) !== 0);
  return (hasAll ? ALL_LETTER : "") + letters.join("");
}

/** The bits of a setting, or 0 if it names no channel and so sends nothing. */
export function notifiedEventsOf(letters = ""): number {
  const bits = parseEvents(letters) ?? 0;
  return bits & (EventChannel.OfKey | EventChannel.OfEvent) ? bits : 0;
}
