/** `weft plan`: the memory of each tier for a workload, worked out without a cluster. */
import { Command, InvalidArgumentError } from "commander";
import { KEY_BYTES_MAX } from "../../protocol/operation.ts";
import { COLLECTION_BYTES_MAX } from "../commands/mod.ts";
import { DEFAULT_PARTITIONS } from "../coordinator/mod.ts";
import { type Advice, advise, entryBytesOf, type Estimate, type PlanInput } from "../plan/mod.ts";
import { byteCount, wholeNumber } from "./arguments.ts";
import { Exit, Failure } from "./base/failure.ts";
import { colors, counted, formatBytes, table } from "./format.ts";
import { print } from "./output.ts";
import { describeTier } from "./shapes.ts";

interface PlanFlags extends Omit<PlanInput, "keyBytes" | "valueBytes" | "expires" | "hash"> {
  keySize: number;
  valueSize: number;
  fields?: number;
  fieldSize?: number;
  expires?: boolean;
  json?: boolean;
}

const DEFAULT_FIELD_BYTES = 8;

export function planCommand(): Command {
  return new Command("plan")
    .description("work out each tier's memory for a workload, and recommend one")
    .requiredOption("--count <n>", "keys, such as 250000 or 40M", keyCount)
    .requiredOption("--value-size <size>", "bytes in a value, such as 100 or 4KiB", byteCount)
    .option("--key-size <size>", "bytes in a key", byteCount, 24)
    .option("--fields <n>", "each key is a hash of so many values", wholeNumber(1))
    .option(
      "--field-size <size>",
      `bytes in a field's name (default: ${DEFAULT_FIELD_BYTES})`,
      byteCount,
    )
    .option("--expires", "the keys have a time to live")
    .option("--nodes <n>", "nodes in the cluster", wholeNumber(1, 10_000), 5)
    .option("--tolerate <m>", "node failures to survive", wholeNumber(0, 4), 2)
    .option("--data <k>", "partitions in a coded group (default: by --nodes)", wholeNumber(2, 16))
    .option("--partitions <n>", "of the keyspace", wholeNumber(1, 4096), DEFAULT_PARTITIONS)
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      `
STORED is what the keys take on all nodes together, as \`weft status\` would show it. MAX-MEMORY is
what to give each node's --max-memory, and BUY is that for all nodes. With it the cluster serves
through --tolerate failures, and heals once the nodes are back. BUY TO HEAL is what it would take for
the survivors to heal with no replacement; it shows - if every group needs all the nodes.

Examples:
  weft plan --count 100M --value-size 32
  weft plan --count 10M --fields 10 --field-size 6 --value-size 20
  weft plan --count 2M --key-size 40 --value-size 16KiB --nodes 8 --tolerate 1`,
    )
    .action(async (flags: PlanFlags) => {
      const { keySize, valueSize, expires = false, json, ...rest } = flags;
      const hash = hashOf(flags);
      const question = { ...rest, keyBytes: keySize, valueBytes: valueSize, expires, hash };
      check(question);
      const advice = advise(question);
      const best = advice.estimates.find(({ tier }) => tier === advice.recommended);
      if (best === undefined) {
        const message = `that does not fit in ${counted(rest.partitions, "partition")}; ` +
          "raise --partitions, or spread the keys over several keyspaces";
        throw refuse(message);
      }
      await print(...json ? [JSON.stringify(advice, null, 2)] : describe(question, advice, best));
    });
}

function keyCount(text: string): number {
  const match = /^(\d+(?:\.\d+)?)([kmg]?)$/i.exec(text);
  const count = match ? Number(match[1]) * 1000 ** " kmg".indexOf(match[2].toLowerCase()) : 0;
  if (count >= 1 && count <= 1e12) return Math.round(count);
  throw new InvalidArgumentError("Give a number from 1 to 1000G, such as 250000, 250k or 1.5M");
}

function refuse(message: string): Failure {
  return new Failure(message, Exit.Usage);
}

function hashOf({ fields, fieldSize, valueSize }: PlanFlags): PlanInput["hash"] {
  if (fields === undefined) {
    if (fieldSize !== undefined) throw refuse("--field-size is for hashes; give --fields too");
    return undefined;
  }
  const hash = { fields, fieldBytes: fieldSize ?? DEFAULT_FIELD_BYTES };
  if (fields > 256 ** hash.fieldBytes) {
    throw refuse(
      `--field-size ${hash.fieldBytes} is too short to name ${counted(fields, "field")}`,
    );
  }
  if (entryBytesOf(hash, valueSize) > COLLECTION_BYTES_MAX) {
    throw refuse(
      `a hash holds up to ${formatBytes(COLLECTION_BYTES_MAX)}; spread the fields over more keys`,
    );
  }
  return hash;
}

function check({ keyBytes, valueBytes, nodes, tolerate }: PlanInput): void {
  if (keyBytes < 1 || keyBytes > KEY_BYTES_MAX) {
    throw refuse(`--key-size must be from 1 to ${KEY_BYTES_MAX}`);
  }
  if (valueBytes >= 2 ** 32) throw refuse("--value-size must be under 4 GiB");
  if (nodes <= tolerate) {
    throw refuse(
      `--tolerate ${tolerate} needs ${tolerate + 1} nodes or more; raise --nodes or lower it`,
    );
  }
}

function describe(question: PlanInput, advice: Advice, best: Estimate): string[] {
  const { count, keyBytes, valueBytes, hash, nodes, tolerate, partitions } = question;
  const { payloadBytes, valkeyBytes, estimates, ruledOut } = advice;
  const row = (one: Estimate) =>
    [
      describeTier(one),
      formatBytes(one.storedBytes),
      formatBytes(one.storedBytes / count),
      formatBytes(one.maxMemoryBytes),
      formatBytes(one.buyBytes),
      `${(one.buyBytes / valkeyBytes).toFixed(2)}x`,
      one.healingBuyBytes === null ? "-" : formatBytes(one.healingBuyBytes),
    ].map((cell) => one === best ? colors.bold(cell) : cell);
  const flags = [`--tier ${best.tier}`, ...best.data > 1 ? [`--data ${best.data}`] : []];
  flags.push(`--tolerate ${tolerate}`);
  if (partitions !== DEFAULT_PARTITIONS) flags.push(`--partitions ${partitions}`);
  const fields = hash
    ? `, each a hash of ${counted(hash.fields, "field")} of ${formatBytes(hash.fieldBytes)}`
    : "";
  return [
    `${counted(count, "key")} of ${formatBytes(keyBytes)}${fields} with values of ` +
    `${formatBytes(valueBytes)}: ${formatBytes(payloadBytes)} of payload, on ` +
    `${counted(nodes, "node")}, surviving ${counted(tolerate, "failure")}`,
    "",
    ...table(
      "lrrrrrr",
      ["TIER", "STORED", "PER KEY", "MAX-MEMORY", "BUY", "VS 3 VALKEY", "BUY TO HEAL"],
      estimates.map(row),
    ),
    ...ruledOut.map(({ tier, reason }) => colors.dim(`${tier} ${reason}`)),
    "",
    `Three copies in Valkey 9.1 hold ${formatBytes(valkeyBytes)}, with no room to spare.`,
    `Choose ${colors.bold(best.tier)}: ${reasonFor(best, estimates)}.`,
    `  weft serve --max-memory ${Math.max(64, Math.ceil(best.maxMemoryBytes / 2 ** 20))}MiB ...`,
    `  weft keyspace create NAME ${flags.join(" ")}`,
  ];
}

function reasonFor(best: Estimate, estimates: Estimate[]): string {
  if (estimates.length === 1) return "no other tier is possible";
  const [least] = estimates.toSorted((a, b) => a.buyBytes - b.buyBytes);
  if (least.buyBytes === best.buyBytes) return "it takes the least memory";
  const percent = (100 * (1 - least.buyBytes / best.buyBytes)).toFixed(1);
  return `${least.tier} saves only ${percent}% more, and recovers more slowly`;
}
