/** `weft plan --from`: a plan for the data of a running Redis, or of a dump. */
import { createReadStream, statSync } from "node:fs";
import process from "node:process";
import {
  type ClusterPlan,
  DEFAULT_SAMPLE_KEYS,
  type Findings,
  Inventory,
  SourceScope,
  surveyDump,
  surveyRedis,
} from "../../plan/mod.ts";
import { RdbError } from "../../rdb/mod.ts";
import { BadInput } from "../../transfer/mod.ts";
import { counted } from "../base/format.ts";
import { note, print, printable } from "../base/output.ts";
import { ProgressLine } from "../base/progress.ts";
import { type RedisFlags, redisOptionsOf } from "../common/redis_source.ts";
import { GROUPS } from "../settings/table.ts";
import { usage } from "../settings/user_file.ts";
import { type DataPlan, describeDifferences, describePlan } from "./report.ts";
import { bestOf } from "./table.ts";

/** A URL that is mistyped may hold a password, so it is never repeated as a file's name. */
const LIKE_A_URL = /:\/\/|@|^(redis|valkey)s?:/i;
const READ_BYTES = 1024 * 1024;

export interface SourceFlags extends RedisFlags {
  from: string;
  sample?: number;
  json?: boolean;
}

export async function planFrom(flags: SourceFlags, cluster: ClusterPlan): Promise<void> {
  const { kind, initial } = GROUPS.Limits.maxValueSize;
  const inventory = new Inventory(kind.parse(initial));
  const findings = await survey(flags, inventory);
  const { types, databases, obstacles, largest, primaryBytes } = inventory;
  const plan: DataPlan = {
    keys: types.reduce((sum, { keys }) => sum + keys, 0),
    payloadBytes: types.reduce((sum, { payloadBytes }) => sum + payloadBytes, 0),
    types,
    databases,
    largestKey: largest && { ...largest, share: largest.bytes / primaryBytes },
    obstacles,
    ...findings,
    ...inventory.compareTiers(cluster),
  };
  bestOf(plan, cluster);
  if (flags.json) return await print(JSON.stringify(plan, null, 2));
  if (plan.keys > 0) return await print(...describePlan(plan, cluster));
  const { seenKeys, totalKeys } = plan.accuracy;
  const among = seenKeys < totalKeys
    ? ` among the ${counted(seenKeys, "key")} that it looked at`
    : "";
  await print(`It found no keys to plan for${among}.`, ...describeDifferences(plan));
}

async function survey(flags: SourceFlags, inventory: Inventory): Promise<Findings> {
  const progress = new ProgressLine();
  const said = new Set<string>();
  let keyCount = 0;
  const describeProgress = () => `looked at ${counted(keyCount, "key")}`;
  const scope = new SourceScope(flags.match, (message) => {
    // Each of a cluster's nodes may have the same to say.
    if (said.size === said.add(message).size) return;
    progress.clear();
    note(`weft: ${printable(message)}`);
  }, (count) => {
    keyCount += count;
    progress.show(describeProgress);
  });
  try {
    if (isFile(flags.from)) return await readDump(flags, scope, inventory);
    const sampleKeys = flags.sample ?? DEFAULT_SAMPLE_KEYS;
    return await surveyRedis(redisOptionsOf(flags)!, sampleKeys, scope, inventory);
  } finally {
    progress.clear();
  }
}

function isFile(source: string): boolean {
  return !LIKE_A_URL.test(source) || statSync(source, { throwIfNoEntry: false }) !== undefined;
}

async function readDump(
  flags: SourceFlags,
  scope: SourceScope,
  inventory: Inventory,
): Promise<Findings> {
  const { from: path } = flags;
  if (flags.sample !== undefined) {
    throw usage("--sample is for a running Redis; a dump is read whole");
  }
  if (Object.keys(flags).some((name) => /^from./.test(name))) {
    throw usage(
      "the flags that begin with --from- are for a running Redis, and --from names a file",
    );
  }
  try {
    if (path === "-") return await surveyDump(process.stdin, undefined, scope, inventory);
    const stats = statSync(path);
    const bytes = createReadStream(path, { highWaterMark: READ_BYTES });
    return await surveyDump(bytes, stats.isFile() ? stats.size : undefined, scope, inventory);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === "ENOENT") {
      throw usage(
        `there is no file ${path}; --from takes a dump, or a URL such as redis://HOST:6379`,
      );
    }
    if (code === undefined && !(error instanceof RdbError || error instanceof BadInput)) {
      throw error;
    }
    throw usage(`cannot read the dump ${path}: ${message}`);
  }
}
