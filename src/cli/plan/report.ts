/** A plan for real data, in words. */
import { KEY_BYTES_MAX } from "../../../protocol/operation.ts";
import { COLLECTION_BYTES_MAX } from "../../commands/mod.ts";
import type { ClusterPlan, Findings, Inventory, Obstacle, TierChoice } from "../../plan/mod.ts";
import { colors, counted, formatBytes, formatCount, table } from "../base/format.ts";
import { printable } from "../base/output.ts";
import { describeCluster, recommendation, tierTable } from "./table.ts";

/** A key with this share of the bytes makes a node's memory differ from the others'. */
const NOTABLE_SHARE = 0.02;
const LISTED_DATABASES_MAX = 16;

/** What `--json` prints. */
export interface DataPlan
  extends TierChoice, Findings, Pick<Inventory, "types" | "databases" | "obstacles"> {
  keys: number;
  payloadBytes: number;
  /** Of those seen. `share` is of what all keys take on their primaries. */
  largestKey: (NonNullable<Inventory["largest"]> & { share: number }) | null;
}

export function describePlan(plan: DataPlan, cluster: ClusterPlan): string[] {
  const copies = cluster.tolerate + 1;
  const yardstick = {
    heading: `VS ${copies} ${plan.product.split(" ")[0].toUpperCase()}`,
    bytes: plan.usedBytes && copies * plan.usedBytes,
  };
  const sections = [
    describeSource(plan),
    table(
      "lrr",
      ["TYPE", "KEYS", "PAYLOAD"],
      plan.types.map((one) => [one.type, formatCount(one.keys), formatBytes(one.payloadBytes)]),
    ),
    [`In Weft, on ${describeCluster(cluster)}:`],
    tierTable(plan, plan.keys, yardstick),
    [...describeAccuracy(plan), ...describeLargest(plan)],
    recommendation(plan, cluster, "set default"),
    describeDifferences(plan),
  ];
  return sections.flatMap((lines, at) => at === 0 ? lines : ["", ...lines]);
}

export function describeDifferences(plan: DataPlan): string[] {
  const { obstacles, evictionPolicy } = plan;
  const eviction = evictionPolicy === null ? [] : [
    `It evicts keys (${
      printable(evictionPolicy)
    }). In Weft, that takes a keyspace with --evict lru.`,
  ];
  return [
    ...describeCommands(plan),
    ...obstacles.length > 0 ? ["Data that does not move as it is:"] : [],
    ...obstacles.map((obstacle) => `  ${printable(describeObstacle(obstacle))}`),
    ...eviction,
  ];
}

function describeSource(plan: DataPlan): string[] {
  const { keys, payloadBytes, primaries, usedBytes, residentBytes, databases, expiredKeys } = plan;
  const product = printable(plan.product);
  const subject = primaries === 0
    ? `The dump of ${product}`
    : primaries > 1
    ? `The ${product} cluster of ${primaries} primaries`
    : product;
  const lines = [
    `${subject} has ${counted(keys, "key")}, with ${formatBytes(payloadBytes)} of payload.`,
  ];
  if (usedBytes !== null) {
    const resident = residentBytes === null ? "" : ` (${formatBytes(residentBytes)} resident)`;
    const when = primaries === 0 ? "took" : "takes";
    lines.push(`One copy ${when} ${formatBytes(usedBytes)} there${resident}.`);
  }
  if (databases.some(({ number }) => number !== 0)) {
    const listed = databases.slice(0, LISTED_DATABASES_MAX)
      .map(({ number, keys }) => `${number} (${counted(keys, "key")})`);
    if (databases.length > listed.length) {
      listed.push(`and ${databases.length - listed.length} more`);
    }
    lines.push(`Databases, each of which becomes a keyspace: ${listed.join(", ")}.`);
  }
  if (expiredKeys > 0) lines.push(`Left out: ${counted(expiredKeys, "key")} that expired since.`);
  return lines;
}

function describeAccuracy({ accuracy, usedBytes, obstacles }: DataPlan): string[] {
  const { totalKeys, seenKeys, measuredKeys, margin, unexplainedBytes } = accuracy;
  const error = `Sampling may be off by ${Math.max(0.1, 100 * margin).toFixed(1)}%.`;
  if (measuredKeys >= totalKeys) return [`Every key was measured.${margin > 0 ? ` ${error}` : ""}`];
  const seen = seenKeys >= totalKeys
    ? "every key"
    : `${formatCount(seenKeys)} of ${counted(totalKeys, "key")}`;
  const lines = [
    seenKeys > measuredKeys * 1.1
      ? `It looked at ${seen}, and measured ${formatCount(measuredKeys)}. ${error}`
      : `It measured ${formatCount(measuredKeys)} of ${counted(totalKeys, "key")}. ${error}`,
  ];
  const remedy = "To be sure, give --sample all, or a dump.";
  if (unexplainedBytes === null) {
    lines.push(
      colors.yellow(
        `A few large keys may have been missed, since the sample cannot be checked against the server's memory. ${remedy}`,
      ),
    );
  } else if (unexplainedBytes > 0) {
    const share = Math.round(100 * unexplainedBytes / usedBytes!);
    const owners = obstacles.some(({ kind }) => kind === "module")
      ? "modules, or by a few large keys"
      : "a few large keys";
    lines.push(colors.yellow(
      `The plan may be far too low: it leaves out ${
        formatBytes(unexplainedBytes)
      } (${share}%) of the server's memory, which may be held by ${owners}. ${remedy}`,
    ));
  }
  return lines;
}

function describeLargest({ largestKey, keys }: DataPlan): string[] {
  if (largestKey === null || largestKey.share < NOTABLE_SHARE || keys * NOTABLE_SHARE < 1) {
    return [];
  }
  const { type, key, bytes, share } = largestKey;
  return [
    `The ${type} ${printable(key)} takes ${formatBytes(bytes)}, ${
      Math.round(100 * share)
    }% of one copy. ` +
    "A key lies in one partition, so coding saves little on it.",
  ];
}

function describeCommands({ lackingCommands, primaries }: DataPlan): string[] {
  if (lackingCommands === null) {
    const cause = primaries === 0
      ? "A dump does not say"
      : "Without INFO commandstats there is no telling";
    return [`${cause} which commands are in use.`];
  }
  if (lackingCommands.length === 0) return ["Weft has every command that has been used there."];
  return [
    "Commands in use there that Weft lacks:",
    ...lackingCommands.map(({ name, calls }) =>
      `  ${printable(name.replace("|", " ").toUpperCase())} (${counted(calls, "call")})`
    ),
  ];
}

function describeObstacle({ kind, name, count, example }: Obstacle): string {
  const such = example === undefined ? "" : `, such as ${example}`;
  const keys = counted(count, "key");
  switch (kind) {
    case "module":
      return `${keys} of type ${name}${such}: Weft lacks the type`;
    case "long-key":
      return `${keys} of over ${counted(KEY_BYTES_MAX, "byte")}${such}: too long for Weft`;
    case "large-collection":
      return `${counted(count, "collection")} of over ${
        formatBytes(COLLECTION_BYTES_MAX)
      }${such}: too large for Weft`;
    case "large-value":
      return `${keys} with a value over the default --max-value-size${such}: raise that, and --max-frame-size`;
    case "field-expiry":
      return `${
        counted(count, "hash", "hashes")
      } with fields that expire${such}: in Weft the fields stay`;
    case "functions":
      return `${counted(count, "library", "libraries")} of functions: Weft has only scripts`;
  }
}
