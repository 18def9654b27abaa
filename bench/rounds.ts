/** Contenders take turns, so that a machine whose speed drifts slows them all alike. */
import type { Server } from "./cluster.ts";
import { inThousands, median, perSecond, type Ratio, ratioOf } from "./figure.ts";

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
  const rounds = ours.cpuUs.map((cpuUs, round) => [1e6 / cpuUs, 1e6 / theirs.cpuUs[round]]);
  const [ratio, unit, range, columns] = ratioOf([ours.name, theirs.name], rounds, inThousands);
  const rates = [ours, theirs].map(({ rates }) => perSecond(median(rates)));
  return [ratio, unit, `${range}; ran at ${rates.join(" and ")}`, columns];
}

/** For work that waits on the disk, which CPU time does not show. */
export function ratioByRate(ours: Score, theirs: Score): Ratio {
  const rounds = ours.rates.map((rate, round) => [rate, theirs.rates[round]]);
  const [ratio, unit, range, columns] = ratioOf([ours.name, theirs.name], rounds, perSecond);
  const times = [ours, theirs].map(({ cpuUs }) => median(cpuUs).toFixed(1));
  return [ratio, unit, `${range}; ${times.join(" and ")} µs of CPU each`, columns];
}

/** For charts. */
export function thousandsPerCpuSecond({ cpuUs }: Score): number {
  return 1000 / median(cpuUs);
}
