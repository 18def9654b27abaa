/** The classic text commands. memcached's padding of counters is trimmed. */
import type { Random } from "../sim/random.ts";
import { type Suite, TOKEN, type Tokens } from "./differential.ts";

export const KEYS = ["a", "b", "{a}c", "noreply", "\x01\xff\t", "k".repeat(250)];
export const COUNTERS = ["n1", "n2"];
export const LONG_KEY = "k".repeat(251);
export const FLAGS = ["0", "1", "007", "+5", "65536", "2147483648", "4294967295"];
const EXPTIMES = ["0", "0", "0", "-0", "+900", "2592000", "2147483647", "2592001", "-1", "-99999"];
export const VALUES = ["", "v", "\r\n", "\0\xff", "END\r\n", "get a\r\n", "x".repeat(9000)];
export const NUMBERS = [
  ...["0", "1", "9", "10", "007", "+3", "4294967296", "999999999999999", "9007199254740993"],
  ...["9223372036854775808", "18446744073709551615", "18446744073709551616", "-1", "1.5", "x"],
];
export const STORED_NUMBERS = [...NUMBERS, "", " 5", "5  "];
const TOKENS = [TOKEN, TOKEN, TOKEN, TOKEN, "0", "18446744073709551615"];
const MALFORMED = [
  ...["", " ", "bogus", "GET a", "get", "gets", "gat", "gat 0", "gat x a", "gats 1.5 a"],
  ...["incr a", "decr"],
  ...["incr n1 1 2 3", "touch a", "touch a x", "touch a x noreply", "touch a 0 1 2", "delete"],
  ...["delete a 1", "delete a 1 noreply", "delete a 0 0", "delete a b c d", "flush_all x"],
  ...["flush_all 0 1 2", "verbosity", "verbosity x", "verbosity 0 1 2", "stats bogus"],
  ...[`delete ${LONG_KEY}`, `incr ${LONG_KEY} 1`, `touch ${LONG_KEY} 0`],
];
const EXPECTED_REPLIES = [
  ...["VALUE ", "END", "STORED", "NOT_STORED", "EXISTS", "NOT_FOUND", "TOUCHED", "DELETED", "OK"],
  ...["ERROR", "CLIENT_ERROR bad", "CLIENT_ERROR invalid", "CLIENT_ERROR cannot"],
];

function randomCommand(random: Random): string {
  const isCounter = random.chance(0.3);
  const key = random.pick(isCounter ? COUNTERS : KEYS);
  const keys = () => random.shuffled([...KEYS, ...COUNTERS, key]).slice(random.integer(0, 8));
  const exptime = random.pick(EXPTIMES);
  const line = (...words: string[]) =>
    words.join(random.chance(0.05) ? "  " : " ") + (random.chance(0.05) ? "\n" : "\r\n");
  const write = (...words: string[]) => line(...words, ...random.chance(0.15) ? ["noreply"] : []);
  const store = (name: string, ...rest: string[]) => {
    const value = random.pick(isCounter ? STORED_NUMBERS : VALUES);
    return `${
      write(name, key, random.pick(FLAGS), exptime, `${value.length}`, ...rest)
    }${value}\r\n`;
  };
  if (random.chance(0.01)) return write("flush_all", ...random.pick([[], ["0"], ["-1"]]));
  return random.pick([
    () => store("set"),
    () => store("set"),
    () => store(random.pick(["add", "replace"])),
    () => store(random.pick(isCounter ? ["set"] : ["append", "prepend"])),
    () => store("cas", random.pick(TOKENS)),
    () => line("get", ...keys()),
    () => line("gets", ...keys()),
    () => line(random.pick(["gat", "gats"]), exptime, ...keys().slice(-2)),
    () => write(random.pick(["incr", "decr"]), random.pick(COUNTERS), random.pick(NUMBERS)),
    () => write("touch", key, exptime),
    () => write("delete", key, ...random.pick([[], ["0"]])),
    () => random.chance(0.1) ? write("verbosity", "0") : line(random.pick(MALFORMED)),
  ])();
}

export const CLASSIC: Suite = {
  opening: "set a 0 0 0\r\n\r\nflush_all\r\nstats reset\r\n",
  expected: EXPECTED_REPLIES.map((reply) => new RegExp(`^${reply}`, "m")),
  randomCommand,
  fill: (command, tokens) => command.replace(TOKEN, tokens.latest(command.split(/ +/)[1])),
  even: (replies: string, tokens: Tokens) =>
    replies
      .replace(/VALUE (n\d \d+) \d+( \d+)?\r\n(.*?) *\r\n/g, "VALUE $1 0$2\r\n$3\r\n")
      .replace(
        /(VALUE ([^ ]+) \d+ \d+) (\d+)\r\n/g,
        (_, head, key, token) => `${head} ${tokens.name(key, token)}\r\n`,
      ),
};
