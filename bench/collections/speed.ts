/**
 * One node beside one Valkey, with the commands of `redis-benchmark`'s own tests: each on one key, with
 * elements drawn from 100,000. The last rows spread small collections over 100,000 keys instead.
 */
import type { Server } from "../cluster.ts";
import { atLeast, type Benchmark, reported } from "../figure.ts";
import { redisBenchmark, startRespNode } from "../generators.ts";
import { type Contender, race, ratioByCpu } from "../rounds.ts";
import { startValkey, valkeyName } from "../valkey.ts";
import { elementOf, fill, send, type Words } from "./load.ts";

const TARGET = 0.8;
const VALUE = "v".repeat(20);
const ELEMENT = "element:__rand_int__";

interface Trial {
  /** Each `__rand_int__` in it is drawn below `range`. */
  command: string;
  range: number;
  requests: number;
  /** Sent before each turn, and not charged. */
  prepare?: () => Iterable<Words>;
}

/** With 50 connections and a pipeline of 16. */
function contender(name: string, server: Server, trial: Trial): Contender {
  const { command, range, requests, prepare } = trial;
  const line = `-c 50 -P 16 -r ${range} -n ${requests} ${command}`;
  return {
    name,
    servers: [server],
    prepare: prepare && (() => send(server.port, prepare())),
    run: async () => ({ operations: requests, perSecond: await redisBenchmark(server.port, line) }),
  };
}

interface Case extends Partial<Trial> {
  label: string;
  command: string;
  /** Sent once. */
  setUp?: () => Iterable<Words>;
}

function* smallHashes(count: number): Generator<Words> {
  const fields = Array.from({ length: 10 }, (_, field) => [`field${field}`, VALUE]).flat();
  for (let id = 0; id < count; id++) yield ["HSET", elementOf(id), ...fields];
}

function casesOf(range: number, requests: number): { onOneKey: Case[]; onMany: Case[] } {
  const hash = () => fill("HSET", "k", range, (id) => [elementOf(id), VALUE]);
  const list = (count: number) => () => fill("RPUSH", "k", count, () => [VALUE]);
  const sorted = (count: number) => () =>
    fill("ZADD", "k", count, (id) => [id * 7919 % count, elementOf(id)]);
  const absent = () => [["DEL", "k"]];
  return {
    onOneKey: [
      { label: "HSET", command: `HSET k ${ELEMENT} ${VALUE}`, setUp: hash },
      { label: "HGET", command: `HGET k ${ELEMENT}`, setUp: hash },
      { label: "LPUSH", command: `LPUSH k ${VALUE}`, prepare: absent },
      { label: "LPOP", command: "LPOP k", prepare: list(requests) },
      { label: "SADD", command: `SADD k ${ELEMENT}`, prepare: absent },
      { label: "ZADD", command: `ZADD k __rand_int__ ${ELEMENT}`, setUp: sorted(range) },
      { label: "ZPOPMIN", command: "ZPOPMIN k", prepare: sorted(requests) },
      {
        label: "LRANGE of 100",
        command: "LRANGE k 0 99",
        setUp: list(range),
        requests: requests / 4,
      },
      { label: "XADD", command: `XADD k * field ${VALUE}`, prepare: absent },
    ],
    onMany: [
      {
        label: "HSET",
        command: `HSET ${ELEMENT} field7 ${VALUE}`,
        setUp: () => smallHashes(range),
      },
      { label: "HGET", command: `HGET ${ELEMENT} field7` },
      { label: "HGETALL", command: `HGETALL ${ELEMENT}` },
    ],
  };
}

export const measure: Benchmark = async ({ quick }) => {
  const peer = valkeyName();
  const [range, requests, rounds] = quick ? [1000, 3200, 1] : [100_000, 320_000, 5];
  await using weft = await startRespNode();
  await using valkey = await startValkey();
  const compare = async (given: Case) => {
    const trial = { range, requests, ...given };
    for (const { port } of [weft, valkey]) await send(port, given.setUp?.() ?? []);
    const contenders = [contender("Weft", weft, trial), contender(peer, valkey, trial)];
    const [ours, theirs] = await race(rounds, contenders);
    return ratioByCpu(ours, theirs);
  };
  const { onOneKey, onMany } = casesOf(range, requests);
  const figures = [];
  for (const one of onOneKey) {
    figures.push(atLeast(TARGET, one.label, ...await compare(one)));
  }
  for (const one of onMany) {
    figures.push(reported(`${one.label} on hashes of ten fields`, ...await compare(one)));
  }
  return figures;
};
