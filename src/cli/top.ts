/** `weft top`: the hottest and the biggest keys of the whole cluster. */
import { Command } from "commander";
import { BIG_KEYS_MAX } from "../../protocol/inspect.ts";
import { hasSearched, runSurvey, surveyKeys, type TopReport } from "../top/mod.ts";
import { wholeNumber } from "./base/arguments.ts";
import { Exit, Failure } from "./base/failure.ts";
import { counted } from "./base/format.ts";
import { print } from "./base/output.ts";
import { ProgressLine } from "./base/progress.ts";
import { asFailure, securityOf, type ServerFlags, withServerOptions } from "./common/cluster.ts";
import { describeTop, topAsJson } from "./top_report.ts";

const SECONDS_MAX = 600;

interface TopFlags extends ServerFlags {
  keyspace?: string;
  count: number;
  seconds: number;
  hot?: boolean;
  big?: boolean;
  json?: boolean;
}

export function topCommand(): Command {
  return withServerOptions(new Command("top"))
    .description("find the hottest and the biggest keys")
    .option("--keyspace <name>", "look at this keyspace alone (default: all that you may read)")
    .option("--count <n>", "how many keys to list", wholeNumber(1, BIG_KEYS_MAX), 10)
    .option("--seconds <n>", "how long to sample the traffic", wholeNumber(1, SECONDS_MAX), 3)
    .option("--hot", "only the traffic and the hottest keys")
    .option("--big", "only the biggest keys")
    .option("--json", "print JSON, with whole keys")
    .addHelpText(
      "after",
      `
Samples the requests on every node, then looks through every key, while the cluster serves.
Whatever could not be looked at is named below the tables. Exits 3 if that is everything.

Examples:
  weft top
  weft top --hot --seconds 30
  weft top --big --keyspace media --count 50 --json`,
    )
    .action(async (flags: TopFlags) => {
      const report = await survey(flags);
      await print(...flags.json ? [topAsJson(report, flags)] : describeTop(report, flags));
      const { hot, big } = report;
      if (big !== null && hasSearched(big) || (hot?.sampledNodes ?? 0) > 0) return;
      throw new Failure("no keys could be looked at; see `weft status`", Exit.Cluster);
    });
}

async function survey(flags: TopFlags): Promise<TopReport> {
  const { server, keyspace, count, seconds, hot = false, big = false } = flags;
  const progress = new ProgressLine();
  const task = surveyKeys({
    server,
    keyspace,
    count,
    sampleMs: hot || !big ? seconds * 1000 : 0,
    findsBigKeys: big || !hot,
    onProgress: (keys) => progress.show(() => `Looked at ${counted(keys, "key")}`),
  });
  try {
    return await runSurvey(task, securityOf(flags));
  } catch (error) {
    throw asFailure(error);
  } finally {
    progress.clear();
  }
}
