/** `weft plan`: the memory of each tier for a workload or for real data, worked out without a cluster. */
import { Command, InvalidArgumentError, Option } from "commander";
import { KEY_BYTES_MAX } from "../../../protocol/operation.ts";
import { COLLECTION_BYTES_MAX } from "../../commands/mod.ts";
import { DEFAULT_PARTITIONS } from "../../coordinator/mod.ts";
import {
  type Advice,
  advise,
  type ClusterPlan,
  DEFAULT_SAMPLE_KEYS,
  entryBytesOf,
  type PlanInput,
} from "../../plan/mod.ts";
import { byteCount, wholeNumber } from "../base/arguments.ts";
import { counted, formatBytes } from "../base/format.ts";
import { print } from "../base/output.ts";
import { redisOptionsOf, withRedisOptions } from "../common/redis_source.ts";
import { usage } from "../settings/user_file.ts";
import { planFrom, type SourceFlags } from "./from.ts";
import { bestOf, describeCluster, recommendation, tierTable } from "./table.ts";

interface PlanFlags extends Omit<ClusterPlan, "nodes">, Partial<SourceFlags> {
  nodes?: number;
  machines?: number;
  count?: number;
  keySize: number;
  valueSize?: number;
  fields?: number;
  fieldSize?: number;
  expires?: boolean;
}

const DEFAULT_MACHINES = 5;
const DEFAULT_FIELD_BYTES = 8;
/** Fewer keys do not even show how much they vary. */
const SAMPLE_KEYS_MIN = 100;
/** The sample is held in memory. */
const SAMPLE_KEYS_MAX = 1_000_000;

export function planCommand(): Command {
  const command = new Command("plan")
    .description("work out each tier's memory for a workload or a Redis, and recommend one")
    .option(
      "--machines <n>",
      `machines in the cluster (default: ${DEFAULT_MACHINES})`,
      wholeNumber(1, 10_000),
    )
    .option(
      "--cores <n>",
      "nodes on each machine, as for `weft serve` (default: 1)",
      wholeNumber(1, 256),
    )
    .addOption(
      new Option("--nodes <n>", "nodes on all machines together, instead of --machines")
        .argParser(wholeNumber(1, 10_000)).conflicts("machines"),
    )
    .option("--tolerate <m>", "machine failures to survive", wholeNumber(0, 4), 2)
    .option(
      "--data <k>",
      "partitions in a coded group (default: by --machines)",
      wholeNumber(2, 16),
    )
    .option("--partitions <n>", "of the keyspace", wholeNumber(1, 4096), DEFAULT_PARTITIONS)
    .option("--json", "print JSON");
  for (const option of workloadOptions()) {
    command.addOption(option.conflicts("from").helpGroup("A workload:"));
  }
  return withRedisOptions(command, {
    from: "sample redis[s]://[USER:PASSWORD@]HOST[:PORT][/DB], or read a dump",
    match: "plan only for the keys that match, such as 'session:*'",
  })
    .optionsGroup("Redis:")
    .option(
      "--sample <n>",
      `keys to measure, or all to look at each (default: ${DEFAULT_SAMPLE_KEYS})`,
      sampleSize,
    )
    .addHelpText(
      "after",
      `
STORED is what the keys take on all nodes together, as \`weft status\` would show it. MAX-MEMORY is
what to give each machine's --max-memory, and BUY is that for all machines. With it the cluster serves
through --tolerate failures, and heals once the machines are back. BUY TO HEAL is what it would take
for the survivors to heal with no replacement; it shows - if every group needs all the machines.

--from only reads. It covers every database unless the URL names one, and every primary of a cluster.

Examples:
  weft plan --from redis://127.0.0.1:6379
  weft plan --from dump.rdb --machines 11 --cores 4
  weft plan --count 100M --value-size 32
  weft plan --count 10M --fields 10 --field-size 6 --value-size 20
  weft plan --count 2M --key-size 40 --value-size 16KiB --nodes 8 --tolerate 1`,
    )
    .action(async (flags: PlanFlags) => {
      const { from } = flags;
      const cluster = clusterOf(flags);
      if (from !== undefined) return await planFrom({ ...flags, from }, cluster);
      const question = questionOf(flags, cluster);
      const advice = advise(question);
      bestOf(advice, cluster);
      await print(...flags.json ? [JSON.stringify(advice, null, 2)] : describe(question, advice));
    });
}

function clusterOf(flags: PlanFlags): ClusterPlan {
  const { cores = 1, tolerate, data, partitions } = flags;
  const nodes = flags.nodes ?? cores * (flags.machines ?? DEFAULT_MACHINES);
  if (nodes % cores !== 0) {
    throw usage(
      `--nodes ${nodes} is not a whole number of machines with --cores ${cores}; ` +
        "give --machines instead",
    );
  }
  if (nodes / cores <= tolerate) {
    const units = flags.nodes !== undefined && cores === 1 ? "nodes" : "machines";
    throw usage(
      `--tolerate ${tolerate} needs ${tolerate + 1} ${units} or more; raise --${units} or lower it`,
    );
  }
  return { nodes, cores, tolerate, data, partitions };
}

function workloadOptions(): Option[] {
  return [
    new Option("--count <n>", "keys, such as 250000 or 40M").argParser(keyCount),
    new Option("--value-size <size>", "bytes in a value, such as 100 or 4KiB").argParser(byteCount),
    new Option("--key-size <size>", "bytes in a key").argParser(byteCount).default(24),
    new Option("--fields <n>", "each key is a hash of so many values").argParser(wholeNumber(1)),
    new Option("--field-size <size>", `bytes in a field's name (default: ${DEFAULT_FIELD_BYTES})`)
      .argParser(byteCount),
    new Option("--expires", "the keys have a time to live"),
  ];
}

function keyCount(text: string): number {
  const count = readCount(text);
  if (count >= 1 && count <= 1e12) return Math.round(count);
  throw new InvalidArgumentError("Give a number from 1 to 1000G, such as 250000, 250k or 1.5M");
}

function sampleSize(text: string): number {
  if (text === "all") return Infinity;
  const count = readCount(text);
  if (count >= SAMPLE_KEYS_MIN && count <= SAMPLE_KEYS_MAX) return Math.round(count);
  throw new InvalidArgumentError(`Give a number from ${SAMPLE_KEYS_MIN} to 1M, or all`);
}

function readCount(text: string): number {
  const match = /^(\d+(?:\.\d+)?)([kmg]?)$/i.exec(text);
  return match ? Number(match[1]) * 1000 ** " kmg".indexOf(match[2].toLowerCase()) : 0;
}

function questionOf(flags: PlanFlags, cluster: ClusterPlan): PlanInput {
  const { count, keySize: keyBytes, valueSize: valueBytes, expires = false } = flags;
  // It refuses the other flags for a Redis.
  redisOptionsOf(flags);
  if (flags.sample !== undefined) throw usage("--sample needs --from");
  if (count === undefined || valueBytes === undefined) {
    throw usage("give --count and --value-size, or else --from; see `weft plan --help`");
  }
  if (keyBytes < 1 || keyBytes > KEY_BYTES_MAX) {
    throw usage(`--key-size must be from 1 to ${KEY_BYTES_MAX}`);
  }
  if (valueBytes >= 2 ** 32) throw usage("--value-size must be under 4 GiB");
  return { ...cluster, count, keyBytes, valueBytes, expires, hash: hashOf(flags, valueBytes) };
}

function hashOf({ fields, fieldSize }: PlanFlags, valueBytes: number): PlanInput["hash"] {
  if (fields === undefined) {
    if (fieldSize !== undefined) throw usage("--field-size is for hashes; give --fields too");
    return undefined;
  }
  const hash = { fields, fieldBytes: fieldSize ?? DEFAULT_FIELD_BYTES };
  if (fields > 256 ** hash.fieldBytes) {
    throw usage(
      `--field-size ${hash.fieldBytes} is too short to name ${counted(fields, "field")}`,
    );
  }
  if (entryBytesOf(hash, valueBytes) > COLLECTION_BYTES_MAX) {
    throw usage(
      `a hash holds up to ${formatBytes(COLLECTION_BYTES_MAX)}; spread the fields over more keys`,
    );
  }
  return hash;
}

function describe(question: PlanInput, advice: Advice): string[] {
  const { count, keyBytes, valueBytes, hash } = question;
  const { payloadBytes, valkeyBytes } = advice;
  const fields = hash
    ? `, each a hash of ${counted(hash.fields, "field")} of ${formatBytes(hash.fieldBytes)}`
    : "";
  return [
    `${counted(count, "key")} of ${formatBytes(keyBytes)}${fields} with values of ` +
    `${formatBytes(valueBytes)}: ${formatBytes(payloadBytes)} of payload, on ${
      describeCluster(question)
    }`,
    "",
    ...tierTable(advice, count, { heading: "VS 3 VALKEY", bytes: valkeyBytes }),
    "",
    `Three copies in Valkey 9.1 hold ${formatBytes(valkeyBytes)}, with no room to spare.`,
    ...recommendation(advice, question, "create NAME"),
  ];
}
