/**
 * The meta commands, among classic ones. Times are far apart and are compared roughly, since the two
 * servers have different clocks. Counters get no marks, and their values are read only by `ma` and `get`.
 */
import { Buffer } from "node:buffer";
import type { Random } from "../sim/random.ts";
import {
  CLASSIC,
  COUNTERS,
  FLAGS,
  KEYS,
  LONG_KEY,
  NUMBERS,
  STORED_NUMBERS,
  VALUES,
} from "./classic_suite.ts";
import { type Suite, TOKEN } from "./differential.ts";

const BINARY_KEY = "\0\xff\x01b";
const ENCODED_KEY = Buffer.from(BINARY_KEY, "latin1").toString("base64");
const ITEMS = [...KEYS.slice(0, 2), KEYS.at(-1)!, ENCODED_KEY];
const EXPTIMES = ["0", "2000", "2000", "+6000", "2592000", "2147483647", "2592001", "-1"];
const RECACHE_TIMES = ["1000", "4000", "8000", "8000", "0", "-1"];
const TOKENS = [TOKEN, TOKEN, TOKEN, TOKEN, "0", "18446744073709551615"];
const MALFORMED = [
  ...["mg", "md", "ma", "me", "mx a", "mn x", "me a b", "mg a b", "mg YQ b", "md Y=== b"],
  ...["mg a v v", "mg a z", "mg a \xff", "mg a Tx", "mg a N", "mg a R1.5", "mg a Cx", "mg a Fx"],
  ...["mg a Dx", "mg a J-1", "mg a M", "mg a Tx z", "mg a Tx Dx", "md a z", "md a q q", "md a Cx"],
  ...["ma n1 MX", "ma n1 Mi", "ma n1 MII", "ma n1 q z", "ms a 1 Ms\r\nx", "ms a 1 q Fx\r\nx"],
  ...["ms a 1 z\r\nx", "ms a 1 Tx\r\nx", "ms a 1 b\r\nx", `ms a 1 O${"o".repeat(32)}\r\nx`],
  ...["mg", "md", "ma", "me"].map((name) => `${name} ${LONG_KEY}`),
  ...["mg", "md", "ma"].flatMap((name) => [
    `${name} absent O${"o".repeat(32)}`,
    `${name} absent${" k".repeat(17)}`,
    `${name} absent${" k".repeat(18)}`,
  ]),
];

function randomMeta(random: Random, extraFlag: string): string {
  const isCounter = extraFlag === "" && random.chance(0.25);
  const key = random.pick(isCounter ? COUNTERS : ITEMS);
  const some = (chance: number, ...flags: string[]) => flags.filter(() => random.chance(chance));
  const exptime = (letter: string) => letter + random.pick(EXPTIMES);
  const line = (head: string, ...own: string[]) => {
    const flags = [
      ...own,
      ...some(0.2, "q", `O${random.pick(["", "1", "o".repeat(31)])}`),
      ...some(0.03, "Lpath", "P"),
      // A token is known by the key beside it.
      ...own.includes("c") ? ["k"] : some(0.3, "k"),
      ...key === ENCODED_KEY ? ["b"] : [],
    ];
    return [head, ...random.shuffled(flags)].join(random.chance(0.05) ? "  " : " ") +
      (random.chance(0.05) ? "\n" : "\r\n");
  };
  const token = `C${random.pick(TOKENS)}`;
  const get = () =>
    line(
      `mg ${key}`,
      ...some(0.5, "c", "f", "t", ...isCounter ? [] : ["v", "s"]),
      ...extraFlag === "" ? some(0.1, "h", "l", "u") : [extraFlag, ...some(0.3, "u")],
      ...some(0.15, exptime("T")),
      ...isCounter ? [] : some(0.25, exptime("N"), `R${random.pick(RECACHE_TIMES)}`),
    );
  const set = () => {
    const value = random.pick(isCounter ? STORED_NUMBERS : VALUES);
    const mode = `M${random.pick([...isCounter ? "ERS" : "ERSAP"])}`;
    return line(
      `ms ${key} ${value.length}`,
      ...some(0.5, "c", `F${random.pick(FLAGS)}`, exptime("T")),
      ...some(0.3, mode, token, ...isCounter ? [] : ["I"]),
      ...some(0.03, "t", "v", "s"),
    ) + `${value}\r\n`;
  };
  const remove = () =>
    line(`md ${key}`, ...some(0.3, token, exptime("T"), "c"), ...isCounter ? [] : some(0.7, "I"));
  const add = () =>
    line(
      `ma ${key}`,
      ...some(0.5, "v", "t", "c", `D${random.pick(NUMBERS)}`, `M${random.pick([..."I+D-"])}`),
      // memcached forgets a T whenever it cannot change the counter in place.
      ...some(0.3, exptime("N"), token, `J${random.pick(NUMBERS)}`, "f"),
    );
  if (random.chance(0.05)) return key === ENCODED_KEY ? `me ${key} b\r\n` : `me ${key}\r\n`;
  return random.pick(isCounter ? [get, set, remove, add, add, add] : [get, get, set, remove])();
}

function roughly(seconds: number): string {
  // memcached gives the time left of an item that has just expired as an unsigned number.
  if (seconds === 0 || seconds > 4e9) return "past";
  return seconds < 0 ? "never" : seconds > 1e7 ? "far" : `${Math.round(seconds / 1000)}k`;
}

/** With `showsUses`, the `h` flag is compared too. */
function metaSuite(showsUses: boolean): Omit<Suite, "expected" | "randomCommand"> {
  return {
    opening: CLASSIC.opening,
    fill: CLASSIC.fill,
    even: (replies, tokens) =>
      replies
        // Whether memcached encodes a key that it has found depends on how that was stored.
        .replaceAll(` k${ENCODED_KEY} b`, ` k${ENCODED_KEY}`)
        .replaceAll(BINARY_KEY, ENCODED_KEY)
        .replace(/^(?:VALUE .*\r\n(?:[ +0-9]*\r\n)?|(?:HD|VA|EX|NF|NS|ME) .*)/gm, (line) => {
          if (line.startsWith("VALUE")) return CLASSIC.even(line, tokens);
          const key = / k(\S+)/.exec(line)?.[1] ?? "";
          return line
            .replace(
              /^ME (\S+) exp=(\S+) la=\d+ cas=(\d+) fetch=(\w+) .*/,
              (_, key, exp, cas, h) => {
                const left = roughly(Math.abs(exp) > 1 ? Math.abs(exp) : Number(exp));
                return `ME ${key} ${left} ${tokens.name(key, cas)} ${showsUses ? h : ""}`;
              },
            )
            .replace(/(?<= c)\d+/, (token) => tokens.name(key, token))
            .replace(/(?<= t)-?\d+/, (seconds) => roughly(Number(seconds)))
            .replace(showsUses ? /(?<= l)\d+/ : /(?<= [hl])\d+/g, "");
        }),
  };
}

export const META: Suite = {
  ...metaSuite(false),
  expected: [
    ...[/^HD/m, /^VA /m, /^EN/m, /^NF/m, /^NS/m, /^EX /m, /^ME /m, /^MN/m, /^CLIENT_ERROR cannot/m],
    ...[/[^X] W\r/, / X W\r/, / Z X\r/, / Z\r/],
  ],
  randomCommand(random) {
    if (random.chance(0.06)) return `${random.chance(0.3) ? "mn" : random.pick(MALFORMED)}\r\n`;
    return random.chance(0.2) ? CLASSIC.randomCommand(random) : randomMeta(random, "");
  },
};

/** For a cluster in which no primary changes. */
export const META_USES: Suite = {
  ...metaSuite(true),
  expected: [/ h0/, / h1/, / yes\r/, / no\r/],
  randomCommand: (random) => randomMeta(random, "h"),
};
