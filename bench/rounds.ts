/** Contenders take turns, so that a machine whose speed drifts slows them all alike. */
import type { Server } from "./cluster.ts";
import { median } from "./figure.ts";

export interface Run {
  operations: number;
  perSecond: number;
}

export interface Contender {
  name: string;
  /** Whose CPU time is charged. */
  servers: Server[];
  run(): Promise<Run>;
}

export interface ContenderResult {
  name: string;
  /** Operations a second, for each round. */
  rates: number[];
  /** The servers' CPU time for each operation, over all rounds. */
  cpuUs: number;
}

/** A first round warms up, and is not counted. */
export async function race(rounds: number, contenders: Contender[]): Promise<ContenderResult[]> {
  const tallies = contenders.map(() => ({ rates: [] as number[], cpuMs: 0, operations: 0 }));
  for (let round = -1; round < rounds; round++) {
    for (const [index, { servers, run }] of contenders.entries()) {
      const cpuMs = () => servers.reduce((sum, server) => sum + server.cpuMs, 0);
      const beforeMs = cpuMs();
      const { operations, perSecond } = await run();
      if (round < 0) continue;
      tallies[index].rates.push(perSecond);
      tallies[index].cpuMs += cpuMs() - beforeMs;
      tallies[index].operations += operations;
    }
  }
  return tallies.map(({ rates, cpuMs, operations }, index) => ({
    name: contenders[index].name,
    rates,
    cpuUs: cpuMs * 1000 / operations,
  }));
}

function describeResult({ name, rates, cpuUs }: ContenderResult): string {
  return `${name} ${Math.round(median(rates) / 1000).toLocaleString("en")}k/s at ${
    cpuUs.toFixed(2)
  } µs`;
}

/** The median of the rounds' ratios, as the last arguments of a figure. */
export function ratio(ours: ContenderResult, theirs: ContenderResult): [number, "x", string] {
  const ratios = ours.rates.map((rate, round) => rate / theirs.rates[round]);
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const both = [ours, theirs].map(describeResult).join(", ");
  return [median(ratios), "x", `${both}; rounds ${spread}`];
}
