/**
 * The load of a plain Redis client: `redis-benchmark` with 50 connections to one address, over
 * 300,000 keys of 16 B chosen uniformly.
 */
import type { Server } from "./cluster.ts";
import { redisBenchmark, redisCli } from "./generators.ts";
import type { Contender } from "./rounds.ts";

const KEYS = 300_000;
/** `redis-benchmark` can only write random keys. This many draws for each leave out 0.7%. */
const LOAD_DRAWS_PER_KEY = 5;

export interface RespTarget {
  name: string;
  port: number;
  /** Whose CPU time is charged. */
  servers: Server[];
  secret?: string;
}

export interface PlainLoad {
  command: "GET" | "SET";
  valueBytes: number;
  pipeline: number;
  /** In one turn. */
  requests: number;
}

export class PlainClient {
  readonly #scale: number;

  constructor(quick: boolean) {
    this.#scale = quick ? 0.01 : 1;
  }

  /** Replaces all that the target holds. */
  async fill(target: RespTarget, valueBytes: number): Promise<void> {
    await redisCli(target.port, `${loginOf(target)}flushall sync`);
    const requests = LOAD_DRAWS_PER_KEY * KEYS;
    await this.contender(target, { command: "SET", valueBytes, pipeline: 16, requests }).run();
  }

  contender(target: RespTarget, { command, valueBytes, pipeline, requests }: PlainLoad): Contender {
    const { name, port, servers } = target;
    const operations = requests * this.#scale;
    const line = `${loginOf(target)}-t ${command} -c 50 -P ${pipeline} -d ${valueBytes} ` +
      `-r ${KEYS * this.#scale} -n ${operations}`;
    const run = async () => ({ operations, perSecond: await redisBenchmark(port, line) });
    return { name, servers, run };
  }
}

/** Such as "GET of 32 B, pipeline 16". */
export function describeLoad({ command, valueBytes, pipeline }: PlainLoad): string {
  const size = valueBytes < 1024 ? `${valueBytes} B` : `${valueBytes / 1024} KiB`;
  return `${command} of ${size}, ${pipeline === 1 ? "unpipelined" : `pipeline ${pipeline}`}`;
}

function loginOf({ secret }: RespTarget): string {
  return secret === undefined ? "" : `-a ${secret} `;
}
