/**
 * Memory is the growth of RSS, summed over all nodes, from a quarter loaded to fully loaded. Each case
 * has a cluster of its own, with `data + tolerate` nodes or five, and keys of 24 B. Valkey is measured
 * the same way, and its one copy is multiplied by three.
 *
 * The runtime's own memory may shrink between the two samples. That is no saving on the data, so the
 * growth is never taken to be less than that of the stored bytes.
 */
import { setTimeout as delay } from "node:timers/promises";
import { type KeyspaceOptions, TIERS } from "../protocol/admin.ts";
import { writeBarChart } from "./chart.ts";
import { Cluster, type Server } from "./cluster.ts";
import { atMost, type Benchmark, type Figure, internal, printedOnly, reported } from "./figure.ts";
import { usedBytesOf, weftBench } from "./generators.ts";
import { startValkey, valkeyName } from "./valkey.ts";

const KEY_BYTES = 24;
const CHURN_ROUNDS = 5;
/** Buffers that the load has left behind are given back within this time. */
const SETTLE_MS = 4000;

interface Load {
  label: string;
  keys: number;
  valueBytes: number[];
}

const SMALL: Load = { label: "8 and 32 B", keys: 4e6, valueBytes: [8, 32] };
const MEDIUM: Load = { label: "1 KiB", keys: 1e6, valueBytes: [1024] };
const LARGE: Load = { label: "16 KiB", keys: 128e3, valueBytes: [16_384] };

function payloadBytes({ valueBytes }: Load): number {
  return KEY_BYTES + valueBytes.reduce((sum, bytes) => sum + bytes) / valueBytes.length;
}

interface Servers {
  servers: Server[];
  target: string;
  /** What they say that they hold. */
  storedBytes(): Promise<number>;
}

class Subject {
  #last?: { keys: number; bytes: number[] };

  constructor(readonly of: Servers, readonly quick: boolean) {}

  async load(keys: number, valueBytes: number[]): Promise<void> {
    const records = Math.round(keys / (this.quick ? 200 : 1));
    const batch = Math.ceil(Math.min(100, 65_536 / Math.max(...valueBytes)));
    await weftBench(
      `${this.of.target} --workload load --records ${records} --value-size ${valueBytes} --batch ${batch} --clients 16`,
    );
  }

  async rssAfter(keys: number, valueBytes: number[]): Promise<number> {
    await this.load(keys, valueBytes);
    await delay(this.quick ? 0 : SETTLE_MS);
    return this.of.servers.reduce((sum, server) => sum + server.rssBytes, 0);
  }

  /** A sample is kept, since a load of four times the keys takes it for its quarter. */
  async #sampleAt(keys: number, valueBytes: number[]): Promise<number[]> {
    if (this.#last?.keys !== keys) {
      this.#last = {
        keys,
        bytes: [await this.rssAfter(keys, valueBytes), await this.of.storedBytes()],
      };
    }
    return this.#last.bytes;
  }

  async bytesPerKey({ keys, valueBytes }: Load): Promise<{ rss: number; stored: number }> {
    const quarter = await this.#sampleAt(keys / 4, valueBytes);
    const [rss, stored] = (await this.#sampleAt(keys, valueBytes)).map((bytes, at) =>
      (bytes - quarter[at]) / (0.75 * keys)
    );
    return { rss: Math.max(rss, stored), stored };
  }
}

async function onWeft<T>(
  quick: boolean,
  options: KeyspaceOptions,
  use: (subject: Subject) => Promise<T>,
): Promise<T> {
  const nodes = Math.max(5, (options.data ?? 0) + 2);
  await using cluster = await Cluster.start({ nodes, keyspaces: { measured: options } });
  const target = `--server ${cluster.servers[0]} --keyspace measured`;
  const storedBytes = async () =>
    (await cluster.status()).nodes.reduce((sum, { memoryBytes }) => sum + memoryBytes, 0);
  return await use(new Subject({ servers: cluster.nodes, target, storedBytes }, quick));
}

async function onValkey(quick: boolean, load: Load) {
  await using valkey = await startValkey();
  const target = `--protocol resp --server ${valkey.address}`;
  const storedBytes = () => usedBytesOf(valkey.port);
  const one = await new Subject({ servers: [valkey], target, storedBytes }, quick).bytesPerKey(
    load,
  );
  return { rss: 3 * one.rss, stored: 3 * one.stored };
}

function perKey({ rss, stored }: { rss: number; stored: number }) {
  return [rss, "B a key", `${stored.toFixed(1)} B of it stored`] as const;
}

export const measure: Benchmark = async ({ quick }) => {
  const peer = valkeyName();
  const table: { rss: number; stored: number }[][] = [];
  for (const load of [SMALL, MEDIUM, LARGE]) {
    const row = [];
    for (const tier of TIERS) row.push(await onWeft(quick, { tier }, (it) => it.bytesPerKey(load)));
    table.push([...row, await onValkey(quick, load)]);
  }
  const groups = [SMALL, MEDIUM, LARGE].map((load, at) => ({
    label: `Values of ${load.label}`,
    values: table[at].map(({ rss }) => rss / payloadBytes(load)),
  }));
  const series = [...TIERS, `Three ${peer}`];
  if (!quick) {
    writeBarChart("memory", {
      title: "Memory over payload, tolerating two failures",
      series,
      groups,
    });
  }
  const besidePeer = (what: string, values: number[], format: (value: number) => string) => {
    const columns = Object.fromEntries(values.map((value, at) => [series[at], format(value)]));
    return reported(what, values[2] / values[3], "x", undefined, columns);
  };
  const inBytes = (bytes: number) => `${Math.round(bytes)} B`;
  const inTimes = (times: number) => `${times.toFixed(2)}x`;
  const [replicate, hybrid, allEncoding, valkey] = table[0];
  const [wide, wideAndLarge] = await onWeft(
    quick,
    { tier: "all-encoding", data: 8 },
    async (it) => [
      await it.bytesPerKey(SMALL),
      await it.bytesPerKey({ ...SMALL, keys: 4 * SMALL.keys }),
    ],
  );
  return [
    besidePeer("4M values of 8 and 32 B, for each key", table[0].map(({ rss }) => rss), inBytes),
    besidePeer("1M values of 1 KiB, over the payload", groups[1].values, inTimes),
    besidePeer("128,000 values of 16 KiB, over the payload", groups[2].values, inTimes),
    atMost(72, "4M values of 8 and 32 B, `all-encoding` 8+2", ...perKey(wide)),
    reported("16M such values", ...perKey(wideAndLarge)),
    internal(atMost(94, "4M values of 8 and 32 B, `all-encoding` 3+2", ...perKey(allEncoding))),
    internal(reported("The same, `hybrid` 3+2", ...perKey(hybrid))),
    internal(atMost(200, "The same, `replicate`", ...perKey(replicate))),
    internal(reported(`The same, three copies in ${peer}`, ...perKey(valkey))),
    printedOnly(atMost(1.82, "1 KiB over the payload, `hybrid` 3+2", groups[1].values[1], "x")),
    printedOnly(atMost(1.72, "16 KiB over the payload, `hybrid` 3+2", groups[2].values[1], "x")),
    await measureChurn(quick, { tier: "all-encoding" }, 4e6, [8, 16, 24, 32, 48]),
    await measureChurn(quick, { tier: "hybrid" }, 5e5, [512, 768, 1024, 1280, 1536]),
  ];
};

/** Each round gives every key the next size in the list, so the payload stays the same. */
function measureChurn(
  quick: boolean,
  options: KeyspaceOptions,
  keys: number,
  sizes: number[],
): Promise<Figure> {
  return onWeft(quick, options, async (subject) => {
    const quarter = await subject.rssAfter(keys / 4, sizes);
    const full = await subject.rssAfter(keys, sizes);
    const fresh = (full - quarter) / 0.75;
    const turned = (round: number) => [...sizes.slice(round), ...sizes.slice(0, round)];
    for (let round = 1; round < CHURN_ROUNDS; round++) await subject.load(keys, turned(round));
    const churned = await subject.rssAfter(keys, turned(CHURN_ROUNDS));
    const what = `After overwriting five times with ${sizes[0]} to ${
      sizes.at(-1)
    } B, over a fresh load`;
    return internal(atMost(1.2, `${what}, \`${options.tier}\``, 1 + (churned - full) / fresh, "x"));
  });
}
