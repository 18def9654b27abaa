/**
 * Transfers between accounts, and a check that they are strictly serializable.
 *
 * An account is two keys: a balance, and a list of the transfers that have changed it. So the final lists give
 * each account's order of writes, and a list's length says which of them a reader has seen. The history is
 * strictly serializable if those orders and the order in real time together have no cycle.
 */
import assert from "node:assert/strict";
import type { Random } from "../sim/random.ts";

const ACCOUNTS = [0, 1, 2, 3, 4, 5];

/** It reaches a key that it does not declare. */
const ADD = "return redis.call('incrby', ARGV[1], ARGV[2])";

export const balanceOf = (account: number) => `balance:${account}`;
const logOf = (account: number) => `log:${account}`;

export interface Dealing {
  id: string;
  accounts: number[];
  /** By the index in `accounts`. Null for one that only reads. */
  amounts: number[] | null;
  startMs: number;
  endMs: number;
  outcome: "ok" | "failed" | "unknown";
  /** What it has found or left, by the same index. */
  seen: { length: number; balance: number | null }[];
}

/** For the last reply of a request that writes, in the form of `Wire`. Null if none came. */
export function outcomeOf(reply): Dealing["outcome"] {
  if (reply === null || /^-.*outcome unknown/.test(reply)) return "unknown";
  if (reply === "*-1" || /^-(EXECABORT|LOADING|.*not applied)/.test(reply)) return "failed";
  assert.doesNotMatch([reply].flat().join("\n"), /^-[A-Z]/m);
  return "ok";
}

function numberOf(reply: string): number {
  return reply === "$-1" ? 0 : Number(reply.slice(1));
}

export class Transfers {
  readonly history: Dealing[] = [];
  readonly #random: Random;

  constructor(random: Random) {
    this.#random = random;
  }

  /** A transfer's amounts add up to 0. */
  begin(kind: "transfer" | "audit" | "glance", startMs: number): Dealing {
    const random = this.#random;
    const count = kind === "glance" ? 1 : random.pick([2, 2, 3, ACCOUNTS.length]);
    const accounts = random.shuffled(ACCOUNTS).slice(0, count);
    // They are even, since a balance of -1 would read as the reply for an absent key.
    const given = accounts.slice(1).map(() => 2 * random.integer(1, 1000));
    const amounts = kind === "transfer" ? [-given.reduce((a, b) => a + b), ...given] : null;
    const id = `t${this.history.length}`;
    const dealing = {
      id,
      accounts,
      amounts,
      startMs,
      endMs: Infinity,
      outcome: "unknown",
      seen: [],
    };
    this.history.push(dealing);
    return dealing;
  }

  /** With the `balances` that it has read under WATCH, it sets the new ones. */
  commandsOf({ id, accounts, amounts }: Dealing, balances?: string[]): string[][] {
    if (accounts.length === 1) return [["LLEN", logOf(accounts[0])]];
    const usesScript = this.#random.chance(0.15);
    const steps = accounts.flatMap((account, at) => {
      const [balance, log, amount] = [balanceOf(account), logOf(account), amounts?.[at]];
      if (amount === undefined) return [["GET", balance], ["LLEN", log]];
      const change = balances
        ? ["SET", balance, `${numberOf(balances[at]) + amount}`]
        : usesScript
        ? ["EVAL", ADD, "1", `{${balance}}other`, balance, `${amount}`]
        : ["INCRBY", balance, `${amount}`];
      return [change, ["RPUSH", log, id]];
    });
    return [["MULTI"], ...steps, ["EXEC"]];
  }

  end(dealing: Dealing, reply, endMs: number): void {
    dealing.outcome = outcomeOf(reply);
    if (dealing.outcome !== "ok") return;
    dealing.endMs = endMs;
    dealing.seen = dealing.accounts.map((_, at) => {
      if (!Array.isArray(reply)) return { length: numberOf(reply), balance: null };
      const [balance, length] = reply.slice(1 + 2 * at);
      return { length: numberOf(length), balance: balance === "+OK" ? null : numberOf(balance) };
    });
  }

  /** Their replies go to `check`. */
  get finalReads(): string[][] {
    return ACCOUNTS.flatMap((at) => [["GET", balanceOf(at)], ["LRANGE", logOf(at), "0", "-1"]]);
  }

  check(replies): void {
    const balances = ACCOUNTS.map((at) => numberOf(replies[2 * at]));
    const logs = ACCOUNTS.map((at) => replies[2 * at + 1].slice(1).map((id) => id.slice(1)));
    const fault = findAnomaly(this.history, logs, balances);
    if (fault !== null) assert.fail(fault);
  }
}

function describe({ id, accounts, amounts, startMs, endMs, outcome, seen }: Dealing): string {
  const what = `${amounts ? "transfer" : "read"} ${id} on ${accounts}`;
  return `${what} (${startMs.toFixed(3)}..${endMs.toFixed(3)} ms, ${outcome}, ${
    JSON.stringify(seen)
  })`;
}

/** `logs` and `balances` are the final ones, by account. */
export function findAnomaly(
  history: Dealing[],
  logs: string[][],
  balances: number[],
): string | null {
  const byId = new Map(history.map((dealing) => [dealing.id, dealing]));
  const writers = logs.map((log) => log.map((id) => byId.get(id)!));
  const counts = Map.groupBy(writers.flat(), (dealing) => dealing);
  for (const dealing of history.filter(({ amounts }) => amounts !== null)) {
    const count = counts.get(dealing)?.length ?? 0;
    const allowed = { ok: [1], failed: [0], unknown: [0, 1] }[dealing.outcome];
    if (allowed.includes(count / dealing.accounts.length)) continue;
    return `${describe(dealing)} is in ${count} logs`;
  }
  const sums = writers.map((log, account) => {
    let sum = 0;
    return [0, ...log.map(({ accounts, amounts }) => sum += amounts![accounts.indexOf(account)])];
  });
  const wrong = balances.findIndex((balance, account) => balance !== sums[account].at(-1));
  if (wrong >= 0) return `account ${wrong} has ${balances[wrong]}, not ${sums[wrong].at(-1)}`;

  const edges: [unknown, unknown][] = [];
  for (const log of writers) log.slice(1).forEach((next, at) => edges.push([log[at], next]));
  for (const dealing of history) {
    for (const [at, { length, balance }] of dealing.seen.entries()) {
      const account = dealing.accounts[at];
      const [last, next] = [writers[account][length - 1], writers[account][length]];
      const isKnown = dealing.amounts === null ? length < sums[account].length : last === dealing;
      if (!isKnown || balance !== null && balance !== sums[account][length]) {
        return `${describe(dealing)} saw what account ${account} never held`;
      }
      if (dealing.amounts !== null) continue;
      if (last) edges.push([last, dealing]);
      if (next) edges.push([dealing, next]);
    }
  }
  const effective = history.filter((dealing) => dealing.outcome === "ok" || counts.has(dealing));
  const cycle = findCycle([...edges, ...realTimeEdges(effective)]);
  if (cycle === null) return null;
  const members = cycle.filter((node) => typeof node === "object") as Dealing[];
  return `no serial order fits; each must come before the next:\n${
    members.map(describe).join("\n")
  }`;
}

/** A chain of numbers stands for the moments at which dealings ended. */
function realTimeEdges(dealings: Dealing[]): [unknown, unknown][] {
  const ended = dealings.filter(({ endMs }) => endMs < Infinity).sort((a, b) => a.endMs - b.endMs);
  const edges = ended.flatMap((dealing, at) => [[dealing, at], [at, at + 1]]);
  let before = 0;
  for (const dealing of dealings.toSorted((a, b) => a.startMs - b.startMs)) {
    while (ended[before]?.endMs < dealing.startMs) before++;
    if (before > 0) edges.push([before - 1, dealing]);
  }
  return edges as [unknown, unknown][];
}

/** Takes away the nodes that nothing leads to, and then walks back among the rest until it repeats. */
function findCycle(edges: [unknown, unknown][]): unknown[] | null {
  const [leaving, entering] = [0, 1].map((end) => Map.groupBy(edges, (edge) => edge[end]));
  const left = new Map([...entering].map(([node, { length }]) => [node, length]));
  const free = [...leaving.keys()].filter((node) => !left.has(node));
  for (const node of free) {
    for (const [, next] of leaving.get(node) ?? []) {
      left.set(next, left.get(next)! - 1);
      if (left.get(next) === 0 && left.delete(next)) free.push(next);
    }
  }
  if (left.size === 0) return null;
  const path = new Set();
  let [node] = left.keys();
  for (; !path.has(node); node = entering.get(node)!.find(([from]) => left.has(from))![0]) {
    path.add(node);
  }
  return [...path].slice([...path].indexOf(node)).reverse();
}
