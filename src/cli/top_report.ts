/** What `weft top` prints. A key is any bytes, so it is escaped for the terminal and exact in JSON. */
import { Buffer, isUtf8 } from "node:buffer";
import { formatMicroseconds, formatPercent, formatRate } from "../base/quantities.ts";
import { describeFailures } from "../status/recent_traffic.ts";
import { type BigKeysReport, hasSearched, type HotKeysReport, type TopReport } from "../top/mod.ts";
import { bufferOf, plainTextOf } from "../transfer/mod.ts";
import { colors, counted, formatBytes, formatCount, table } from "./base/format.ts";
import { printable } from "./base/output.ts";

const KEY_CHARACTERS_MAX = 60;

export function describeTop({ hot, big, denied }: TopReport, flags: { seconds: number }): string[] {
  const omissions = [
    ...hot?.leftOut.map(({ node, reason }) => `the traffic of node ${node}, which ${reason}`) ?? [],
    ...big?.skipped.map(({ keyspace, share, node, reason }) =>
      `big keys in ${formatPercent(share)} of the slots of ${keyspace}: node ${node} ${reason}`
    ) ?? [],
    ...denied.map((name) => `keyspace ${name}, which this secret may not read`),
  ];
  const sections = [
    ...hot !== null && hot.sampledNodes > 0 ? describeHot(hot, flags.seconds) : [],
    big !== null && hasSearched(big) ? describeBig(big) : [],
    omissions.map((omission) => `${colors.yellow("Left out:")} ${printable(omission)}`),
  ];
  return sections.filter((lines) => lines.length > 0).flatMap((lines) => ["", ...lines]).slice(1);
}

export function topAsJson({ hot, big, denied }: TopReport, flags: { seconds: number }): string {
  const withText = <T extends { key: Uint8Array }>({ key, ...rest }: T) => {
    const text = plainTextOf(bufferOf(key));
    return {
      ...text === null ? { keyBase64: bufferOf(key).toString("base64") } : { key: text },
      ...rest,
    };
  };
  const json = {
    hot: hot && { seconds: flags.seconds, ...hot, keys: hot.keys.map(withText) },
    big: big && { ...big, keys: big.keys.map(withText) },
    denied,
  };
  return JSON.stringify(json, null, 2);
}

/** In quotes, with the escapes that `redis-cli` reads. One that is cut says how long it is. */
export function showKey(key: Uint8Array): string {
  const isText = isUtf8(key);
  const characters = [...bufferOf(key).toString(isText ? "utf8" : "latin1")];
  let shown = "";
  for (const character of characters) {
    const isVisible = /[ -~]/.test(character) ||
      isText && /[\p{L}\p{N}\p{P}\p{S}]/u.test(character);
    const piece = isVisible
      ? character.replace(/["\\]/, "\\$&")
      : Buffer.from(character, isText ? "utf8" : "latin1").toString("hex").replace(/../g, "\\x$&");
    if (shown.length + piece.length > KEY_CHARACTERS_MAX) {
      return `"${shown}"... (${formatCount(key.length)} bytes)`;
    }
    shown += piece;
  }
  return `"${shown}"`;
}

function describeHot(hot: HotKeysReport, seconds: number): string[][] {
  const { operationsPerSecond, errorRate, failures, hitRate } = hot.traffic;
  const heading = colors.bold(
    `Traffic of all keyspaces, on ${counted(hot.sampledNodes, "node")} over ${seconds} s`,
  );
  if (errorRate === null && hot.slowestCommands.length === 0) return [[heading, "No requests."]];
  const figures = [
    `${formatRate(operationsPerSecond)} operations/s`,
    errorRate
      ? colors.red(`${formatPercent(errorRate)} failed (${describeFailures(failures)})`)
      : "none failed",
    hitRate === null ? "no reads" : `hit rate ${formatPercent(hitRate)}`,
  ];
  const commands = hot.slowestCommands.map((command) => [
    formatMicroseconds(command.totalUs / command.calls),
    formatMicroseconds(command.longestUs),
    formatCount(command.calls),
    printable(command.protocol),
    printable(command.name),
  ]);
  const keys = hot.keys.map(({ readsPerSecond, writesPerSecond, keyspace, node, key }) => [
    ...[readsPerSecond + writesPerSecond, readsPerSecond, writesPerSecond].map(formatRate),
    printable(keyspace),
    printable(node),
    showKey(key),
  ]);
  const keyHeader = ["REQUESTS/S", "READS/S", "WRITES/S", "KEYSPACE", "NODE", "KEY"];
  return [
    [heading, figures.join(", ")],
    section(
      "Slowest commands",
      "rrrll",
      ["MEAN", "LONGEST", "CALLS", "PROTOCOL", "COMMAND"],
      commands,
    ),
    section("Hottest keys", "rrrlll", keyHeader, keys),
  ];
}

function describeBig({ keys, scannedKeys }: BigKeysReport): string[] {
  const rows = keys.map(({ bytes, type, elements, keyspace, node, key }) => [
    formatBytes(bytes),
    printable(type),
    elements === null ? "-" : formatCount(elements),
    printable(keyspace),
    printable(node),
    showKey(key),
  ]);
  const header = ["MEMORY", "TYPE", "ELEMENTS", "KEYSPACE", "NODE", "KEY"];
  return section(`Biggest of ${counted(scannedKeys, "key")}`, "rlrlll", header, rows);
}

function section(title: string, align: string, header: string[], rows: string[][]): string[] {
  return [colors.bold(title), ...rows.length > 0 ? table(align, header, rows) : ["None."]];
}
