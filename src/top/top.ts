/** The whole of `weft top`. The sample comes first, so that the search for big keys is not in its figures. */
import { NotAppliedError } from "../client/errors.ts";
import { type BigKeysReport, findBigKeys } from "./big_keys.ts";
import { findHotKeys, type HotKeysReport } from "./hot_keys.ts";
import { Survey, type SurveyTask } from "./survey.ts";

export interface TopOptions {
  server: string;
  /** Without it, all that may be read. */
  keyspace?: string;
  count: number;
  /** How long to sample for hot keys. 0 for no sample. */
  sampleMs: number;
  findsBigKeys: boolean;
  onProgress?(scannedKeys: number): void;
}

export interface TopReport {
  hot: HotKeysReport | null;
  big: BigKeysReport | null;
  /** The keyspaces that are left out because they may not be read. */
  denied: string[];
}

export function* surveyKeys(options: TopOptions): SurveyTask<TopReport> {
  const { keyspace: name, count, sampleMs: ms, onProgress } = options;
  const survey = yield* Survey.begin(options.server);
  const chosen = survey.keyspaces.filter((keyspace) =>
    name === undefined || keyspace.name === name
  );
  if (chosen.length === 0) {
    throw new NotAppliedError("no-keyspace", `there is no keyspace ${JSON.stringify(name)}`);
  }
  const keyspaces = chosen.map(({ id }) => id);
  const deniedIds = new Set<number>();
  const hot = ms > 0 ? yield* findHotKeys(survey, { keyspaces, count, ms }, deniedIds) : null;
  const big = options.findsBigKeys
    ? yield* findBigKeys(survey, { keyspaces, count, onProgress }, deniedIds)
    : null;
  const denied = chosen.filter(({ id }) => deniedIds.has(id)).map(({ name }) => name);
  if (denied.length < chosen.length) return { hot, big, denied };
  const what = name === undefined ? "any keyspace" : `keyspace ${name}`;
  throw new NotAppliedError("denied", `this secret may not read ${what}`);
}
