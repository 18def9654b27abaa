/**
 * The JSON of X253's Inspect frames, with which `weft top` looks for hot and big keys. A node answers from
 * what it has itself, and asks no other. Keys travel in base64.
 */
import * as v from "valibot";
import { WHOLE } from "./schema.ts";
import type { CommandTime, TrafficSpan } from "./traffic.ts";

const SAMPLE_MS_MAX = 3_600_000;
export const HOT_KEYS_MAX = 1000;
export const BIG_KEYS_MAX = 100;

const upTo = (max: number) => v.pipe(WHOLE, v.minValue(1), v.maxValue(max));

/** Starts to count the keys that the node's clients use. A connection has one sample at a time. */
const START_SAMPLE = v.object({
  command: v.literal("start-sample"),
  keyspaces: v.array(WHOLE),
  /** The sample is dropped after this time, or when the connection ends. */
  limitMs: upTo(SAMPLE_MS_MAX),
});

const END_SAMPLE = v.object({ command: v.literal("end-sample"), count: upTo(HOT_KEYS_MAX) });

/** Looks at a few thousand keys of the slots from `first` up to `end`, which one partition must serve. */
const FIND_BIG_KEYS = v.object({
  command: v.literal("find-big-keys"),
  keyspace: WHOLE,
  /** The id of that partition's layout. A cursor means nothing in another. */
  layout: WHOLE,
  first: WHOLE,
  end: WHOLE,
  /** 0 at first. */
  cursor: WHOLE,
  count: upTo(BIG_KEYS_MAX),
  /** Only bigger keys are of interest. */
  aboveBytes: v.number(),
});
export type BigKeyQuery = v.InferOutput<typeof FIND_BIG_KEYS>;

export const INSPECT_REQUEST = v.variant("command", [START_SAMPLE, END_SAMPLE, FIND_BIG_KEYS]);
export type InspectRequest = v.InferOutput<typeof INSPECT_REQUEST>;

export interface SampledKey {
  keyspace: number;
  key: string;
  /** Estimates, over the sample's time. */
  reads: number;
  writes: number;
}

export interface SampleResult {
  /** The hottest first. */
  keys: SampledKey[];
  /** These two are of all keyspaces. */
  traffic: TrafficSpan;
  commands: CommandTime[];
}

export interface KeyFootprint {
  key: string;
  /** As MEMORY USAGE gives it. */
  bytes: number;
  /** As TYPE gives it. */
  type: string;
  /** Null for a string. */
  elements: number | null;
}

export type BigKeySlice =
  /** The `cursor` is 0 at the end. */
  | { outcome: "done"; keys: KeyFootprint[]; scanned: number; cursor: number }
  | { outcome: "not-leading" | "rebuilding" };

export interface InspectReplies {
  /** Of the keyspaces, those that the connection may not read. They are not sampled. */
  "start-sample": { denied: number[] };
  "end-sample": SampleResult;
  "find-big-keys": BigKeySlice;
}
