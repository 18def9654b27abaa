/** The arguments of GEOSEARCH and GEORADIUS, with Redis's errors in Redis's order. */
import type { Words } from "../../../protocol/text_input.ts";
import { readNumber } from "../rows/arguments.ts";
import { CommandError, SYNTAX } from "../rows/errors.ts";
import type { Shape } from "../types/geo/areas.ts";
import { readBox, readCircle, readPlace } from "../types/geo/arguments.ts";
import type { Place } from "../types/geo/geohash.ts";
import type { SortedSet } from "../types/sorted_sets/sorted_set.ts";
import { findPlace } from "./geo.ts";

export interface SearchForm {
  /** What follows the key. With "options", those give the centre and the shape. */
  readonly centre: "place" | "member" | "options";
  readonly stores: boolean;
}

/** GEOSEARCHSTORE names its target first. */
export function sourceWordOf({ centre, stores }: SearchForm): number {
  return centre === "options" && stores ? 2 : 1;
}

export function firstOptionOf(form: SearchForm): number {
  return form.centre === "options" ? sourceWordOf(form) + 1 : form.centre === "place" ? 6 : 5;
}

export class GeoQuery {
  /** These two are set unless the index is empty. */
  centre: Place | null = null;
  shape: Shape | null = null;
  withDistance = false;
  withHash = false;
  withPlace = false;
  /** 1 for the nearest first, -1 for the farthest, and 0 for the order of the search. */
  direction = 0;
  count = Infinity;
  /** The search ends when it has `count`. */
  takesAny = false;
  /** The word that names the key for the result, or 0. */
  storeAt: number;
  storesDistance = false;
  #centreOption: "frommember" | "fromlonlat" | null = null;
  readonly #words: Words;
  readonly #form: SearchForm;
  readonly #set: SortedSet;

  constructor(words: Words, form: SearchForm, set: SortedSet) {
    this.#words = words;
    this.#form = form;
    this.#set = set;
    this.storeAt = sourceWordOf(form) - 1;
    let at = firstOptionOf(form);
    if (form.centre !== "options") {
      this.centre = form.centre === "place" ? readPlace(words, 2) : this.#placeOfMember(2);
      if (this.centre !== null) this.shape = readCircle(words, at - 2);
    }
    while (at < words.count) at += this.#readOption(at);
    this.#check();
    if (this.count < Infinity && !this.takesAny) this.direction ||= 1;
  }

  /** Returns how many words it has. */
  #readOption(at: number): number {
    const { centre, stores } = this.#form;
    if (this.#is(at, "withdist")) this.withDistance = true;
    else if (this.#is(at, "withhash")) this.withHash = true;
    else if (this.#is(at, "withcoord")) this.withPlace = true;
    else if (this.#is(at, "any")) this.takesAny = true;
    else if (this.#is(at, "asc")) this.direction = 1;
    else if (this.#is(at, "desc")) this.direction = -1;
    else if (this.#is(at, "count", 1)) return this.#readCount(at);
    else if (centre !== "options") return this.#readStoreOption(at);
    else if (stores && this.#is(at, "storedist")) this.storesDistance = true;
    else return this.#readAreaOption(at);
    return 1;
  }

  #readCount(at: number): number {
    this.count = readNumber(this.#words, at + 1);
    if (this.count <= 0) throw new CommandError("ERR COUNT must be > 0");
    return 2;
  }

  #readStoreOption(at: number): number {
    this.storesDistance = this.#is(at, "storedist", 1);
    if (!this.#form.stores || !this.storesDistance && !this.#is(at, "store", 1)) {
      throw new CommandError(SYNTAX);
    }
    this.storeAt = at + 1;
    return 2;
  }

  #readAreaOption(at: number): number {
    const words = this.#words;
    if (this.#is(at, "frommember", 1) && (this.#centreOption ??= "frommember") === "frommember") {
      this.centre = this.#placeOfMember(at + 1);
      return 2;
    }
    if (this.#is(at, "fromlonlat", 2) && (this.#centreOption ??= "fromlonlat") === "fromlonlat") {
      this.centre = readPlace(words, at + 1);
      return 3;
    }
    if (this.#is(at, "byradius", 2) && this.shape?.isBox !== true) {
      this.shape = readCircle(words, at + 1);
      return 3;
    }
    if (this.#is(at, "bybox", 3) && this.shape?.isBox !== false) {
      this.shape = readBox(words, at + 1);
      return 4;
    }
    throw new CommandError(SYNTAX);
  }

  #is(at: number, option: string, argumentCount = 0): boolean {
    return at + argumentCount < this.#words.count && this.#words.isAnyCase(at, option);
  }

  #placeOfMember(at: number): Place | null {
    const place = findPlace(this.#set, this.#words, at);
    if (place !== null || this.#set.count === 0) return place;
    throw new CommandError("ERR could not decode requested zset member");
  }

  #check(): void {
    const isSearch = this.#form.centre === "options";
    if (this.storeAt > 0 && (this.withDistance || this.withHash || this.withPlace)) {
      const subject = isSearch ? "GEOSEARCHSTORE" : "STORE option in GEORADIUS";
      throw new CommandError(
        `ERR ${subject} is not compatible with WITHDIST, WITHHASH and WITHCOORD options`,
      );
    }
    if (isSearch && (this.#centreOption === null || this.shape === null)) {
      const options = this.#centreOption === null
        ? "FROMMEMBER or FROMLONLAT"
        : "BYRADIUS and BYBOX";
      const name = this.#words.text(0);
      throw new CommandError(`ERR exactly one of ${options} can be specified for ${name}`);
    }
    if (this.takesAny && this.count === Infinity) {
      throw new CommandError("ERR the ANY argument requires COUNT argument");
    }
  }
}
