/**
 * Commands whose own keys span partitions, on data of which every audit must find exactly one copy: tokens
 * that move between lists and between sets, a hash that changes its name, and pairs that are set together.
 */
import assert from "node:assert/strict";
import type { Random } from "../sim/random.ts";
import { outcomeOf } from "./transfers.ts";

/** Enough for trees. */
const TOKENS = Array.from({ length: 300 }, (_, index) => `token ${index}`);
const [LISTS, SETS, NAMES, PAIR] = ["line", "bag", "name", "half"].map((prefix) =>
  [0, 1, 2].map((index) => `${prefix}:${index}`)
);

export interface TokenRequest {
  commands: string[][];
  /** Takes the last reply, unless that is a refusal. */
  check?(reply): void;
}

const inMulti = (...commands: string[][]) => [["MULTI"], ...commands, ["EXEC"]];

function assertAllTokens(what: string, ...replies): void {
  const found = replies.flatMap((reply) => reply.slice(1)).map((token) => token.slice(1));
  assert.deepEqual(found.sort(), TOKENS.toSorted(), `${what} lack a token, or have one twice`);
}

/** It may be repeated. */
export const TOKEN_SETUP: string[][] = inMulti(
  ["DEL", ...LISTS, ...SETS, ...NAMES],
  ["RPUSH", LISTS[0], ...TOKENS],
  ["SADD", SETS[0], ...TOKENS],
  ["HSET", NAMES[0], ...TOKENS.flatMap((token) => [token, "1"])],
);

export const TOKEN_AUDITS: TokenRequest[] = [
  {
    commands: inMulti(...LISTS.map((key) => ["LRANGE", key, "0", "-1"])),
    check: (reply) => assertAllTokens("the lists", ...reply.slice(1)),
  },
  {
    commands: inMulti(...SETS.map((key) => ["SMEMBERS", key])),
    check: (reply) => assertAllTokens("the sets", ...reply.slice(1)),
  },
  { commands: [["SUNION", ...SETS]], check: (reply) => assertAllTokens("the union", reply) },
  {
    commands: inMulti(["SUNIONSTORE", "all bags", ...SETS], ["SMEMBERS", "all bags"]),
    check: (reply) => assertAllTokens("the stored union", reply[2]),
  },
  {
    commands: inMulti(...NAMES.map((key) => ["HKEYS", key])),
    check: (reply) => assertAllTokens("the hashes", ...reply.slice(1)),
  },
  {
    commands: inMulti(...PAIR.map((key) => ["GET", key])),
    check: (reply) => assert.equal(new Set(reply.slice(1)).size, 1, `MSETNX has left ${reply}`),
  },
];

export function nextTokenRequest(random: Random): TokenRequest {
  if (random.chance(0.3)) return random.pick(TOKEN_AUDITS);
  const two = (keys: string[]) => random.shuffled(keys).slice(0, 2);
  const end = () => random.pick(["LEFT", "RIGHT"]);
  const move = () =>
    random.pick([
      ["LMOVE", ...two(LISTS), end(), end()],
      ["RPOPLPUSH", ...two(LISTS)],
      ["SMOVE", ...two(SETS), random.pick(TOKENS.slice(0, 10))],
    ]);
  const value = `${random.integer(0, 1e9)}`;
  return {
    commands: random.pick([
      [move()],
      [move()],
      inMulti(move(), move(), move()),
      [["RENAMENX", ...two(NAMES)]],
      [["MSETNX", ...PAIR.flatMap((key) => [key, value])]],
      inMulti(["DEL", ...PAIR]),
    ]),
  };
}

/** Says whether it took effect for sure. */
export function checkTokenReply({ check }: TokenRequest, reply): boolean {
  if (reply === "-ERR no such key" || outcomeOf(reply) !== "ok") return false;
  check?.(reply);
  return true;
}
