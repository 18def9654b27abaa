/**
 * Passes maps between nodes, for one that the coordinator has not reached in time. It names the map
 * that it has, and is sent the change from that one if the other node has had it lately too.
 *
 * A coordinator that starts from an old copy of its store can give an epoch to a second map, and a
 * change applied to the wrong one would make a map that nobody drafted. So a name includes a digest.
 */
import type { Reader, Writer } from "../../protocol/bytes.ts";
import { Link, writeJsonFrame } from "../../protocol/link.ts";
import { readChecked } from "../../protocol/schema.ts";
import type { ClusterMap, Group } from "../placement/map.ts";
import { changeBetween, type MapName, shareUnchanged } from "../placement/map_change.ts";
import { applyChecked, MAP_CHANGE } from "../placement/map_schema.ts";
import type { Context } from "./context.ts";

/** A map that has been replaced is kept this long, and no more than this many are. */
const KEEP_MS = 1000;
const KEPT_MAX = 16;

export class MapExchange {
  readonly #context: Context;
  #current: ClusterMap | null = null;
  /** Oldest first. */
  readonly #replaced: { map: ClusterMap; atMs: number }[] = [];
  readonly #digests = new WeakMap<ClusterMap | Group, number>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Returns the map to install: an equal one, which shares what it can with the one before. */
  adopt(map: ClusterMap | null): ClusterMap | null {
    const before = this.#current;
    if (before === null || map === null) {
      this.#replaced.length = 0;
      return this.#current = map;
    }
    this.#replaced.push({ map: before, atMs: this.#context.nowMs });
    if (this.#replaced.length > KEPT_MAX) this.#replaced.shift();
    return this.#current = shareUnchanged(before, map);
  }

  tick(): void {
    const replaced = this.#replaced;
    while (replaced.length > 0 && this.#context.nowMs - replaced[0].atMs > KEEP_MS) {
      replaced.shift();
    }
  }

  /** Writes the body of Send-Map. */
  writeName(out: Writer): void {
    if (this.#current === null) return;
    out.u32(this.#current.epoch);
    out.u32(this.#digestOf(this.#current));
  }

  /** Answers Send-Map. */
  answer(request: Reader, out: Writer): void {
    const map = this.#current;
    const base = request.done
      ? undefined
      : this.#find({ epoch: request.u32(), digest: request.u32() });
    if (base === undefined || map === null) writeJsonFrame(out, Link.Map, map);
    else writeJsonFrame(out, Link.MapChange, changeBetween(base, map, this.#digestOf(base)));
  }

  /** The map that a Map-Change makes; null if it is no news, or if its base is no longer here. */
  readChange(body: Reader): ClusterMap | null {
    const change = readChecked(body, MAP_CHANGE);
    const base = change.epoch > this.#context.epoch ? this.#find(change.base) : undefined;
    return base === undefined ? null : applyChecked(base, change);
  }

  #find({ epoch, digest }: MapName): ClusterMap | undefined {
    const map = this.#current?.epoch === epoch
      ? this.#current
      : this.#replaced.find((one) => one.map.epoch === epoch)?.map;
    return map !== undefined && this.#digestOf(map) === digest ? map : undefined;
  }

  /** A group is hashed once, however many maps share it. */
  #digestOf(map: ClusterMap): number {
    return this.#hashOnce(map, () => ({
      ...map,
      keyspaces: map.keyspaces.map((keyspace) => ({
        ...keyspace,
        groups: keyspace.groups.map((group) => this.#hashOnce(group, () => group)),
      })),
    }));
  }

  #hashOnce(part: ClusterMap | Group, contents: () => object): number {
    let digest = this.#digests.get(part);
    if (digest === undefined) this.#digests.set(part, digest = fnv1a(JSON.stringify(contents())));
    return digest;
  }
}

function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return hash >>> 0;
}
