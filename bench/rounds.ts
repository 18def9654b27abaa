/** Contenders take turns, so that a machine whose speed drifts slows them all alike. */
import type { Server } from "./cluster.ts";
import { median } from "./figure.ts";

export interface Run {
  /** All that the servers did in the turn, a generator's warm-up included. */
  operations: number;
  perSecond: number;
}

export interface Contender {
  name: string;
  /** Whose CPU time is charged. */
  servers: Server[];
  /** Before each turn, and not charged. */
  prepare?: () => Promise<void>;
  run(): Promise<Run>;
}

/** Each list has an entry for each round. */
export interface Score {
  name: string;
  /** Operations a second. */
  rates: number[];
  /** The servers' CPU time for one operation. */
  cpuUs: number[];
}

/** The last arguments of a figure. */
type Ratio = [value: number, unit: "x", detail: string];

/**
 * The first rounds warm up, and are not counted. A cluster needs several: its nodes compile their code
 * on the same few cores, which takes about five seconds of load.
 */
export async function race(
  rounds: number,
  contenders: Contender[],
  { warmUps = 1 } = {},
): Promise<Score[]> {
  const scores = contenders.map(({ name }): Score => ({ name, rates: [], cpuUs: [] }));
  for (let round = -warmUps; round < rounds; round++) {
    for (const [index, { servers, prepare, run }] of contenders.entries()) {
      await prepare?.();
      const cpuMs = () => servers.reduce((sum, server) => sum + server.cpuMs, 0);
      const beforeMs = cpuMs();
      const { operations, perSecond } = await run();
      if (round < 0) continue;
      scores[index].rates.push(perSecond);
      scores[index].cpuUs.push((cpuMs() - beforeMs) * 1000 / operations);
    }
  }
  return scores;
}

/** Our work for each second of server CPU, over theirs. */
export function ratioByCpu(ours: Score, theirs: Score): Ratio {
  return summarize(ours.cpuUs.map((cpuUs, round) => theirs.cpuUs[round] / cpuUs), [ours, theirs]);
}

/** For work that waits on the disk, which CPU time does not show. */
export function ratioByRate(ours: Score, theirs: Score): Ratio {
  return summarize(ours.rates.map((rate, round) => rate / theirs.rates[round]), [ours, theirs]);
}

/** For charts. */
export function thousandsPerCpuSecond({ cpuUs }: Score): number {
  return 1000 / median(cpuUs);
}

function summarize(ratios: number[], scores: Score[]): Ratio {
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  return [median(ratios), "x", `${scores.map(describe).join(", ")}; rounds ${spread}`];
}

function describe({ name, rates, cpuUs }: Score): string {
  const thousands = Math.round(median(rates) / 1000).toLocaleString("en");
  return `${name} ${thousands}k/s at ${median(cpuUs).toFixed(2)} µs`;
}
