/** The binary protocol. A request's opaque names its key, by which the response's cas token is known. */
import { BINARY_OPCODES, type BinaryName } from "../../protocol/memcached_binary.ts";
import type { Random } from "../sim/random.ts";
import { COUNTERS, STORED_NUMBERS, VALUES } from "./classic_suite.ts";
import type { Suite } from "./differential.ts";
import { integer, packet, responsesOf } from "./packets.ts";

const KEYS = ["a", "b c\r\n", "\0\xff", "k".repeat(250), ...COUNTERS];
const EXPTIMES = [0, 0, 0, 900, 2592000, 2147483647, 2592001];
const AMOUNTS = [0n, 1n, 10n, 2n ** 32n, 2n ** 53n + 1n, 2n ** 63n, 2n ** 64n - 1n];
/** Stands for the last token that a server gave for the key. */
const LATEST = 7n;
const TOKENS = [0n, 0n, 0n, 0n, 0n, LATEST, LATEST, 2n ** 64n - 1n];

function randomCommand(random: Random): string {
  const index = random.integer(0, KEYS.length - 1);
  const key = KEYS[index];
  const isCounter = COUNTERS.includes(key);
  const opaque = random.integer(0, 2 ** 24 - 1) * 256 + index;
  const exptime = integer(random.pick(EXPTIMES), 4);
  const value = random.pick(isCounter ? STORED_NUMBERS : VALUES);
  const cas = random.pick(TOKENS);
  const one = (names: BinaryName[], fields = {}) =>
    packet({ opcode: random.pick(BINARY_OPCODES[random.pick(names)]), opaque, ...fields });
  const store = (...names: BinaryName[]) =>
    one(names, { key, value, cas, extras: integer(random.pick([0, 1, 2 ** 32 - 1]), 4) + exptime });
  const count = () => {
    const [amount, initial] = [0, 1].map(() => integer(random.pick(AMOUNTS), 8));
    const extras = amount + initial + (random.chance(0.4) ? "\xff".repeat(4) : exptime);
    return one(["incr", "decr"], { key, cas, extras });
  };
  if (random.chance(0.01)) return one(["flush"], { extras: random.pick(["", "\0\0\0\0"]) });
  return random.pick([
    () => store("set"),
    () => store("set", "add", "replace"),
    () => isCounter ? count() : one(["append", "prepend"], { key, value, cas }),
    () => isCounter ? count() : one(["getk"], { key }),
    () => one(["get", "getk"], { key }),
    () => one(["gat", "gatk", "touch"], { key, extras: exptime }),
    () => one(["delete"], { key, cas }),
    () =>
      random.pick([
        one(["noop"]),
        one(["stat"], { key: "bogus" }),
        packet({ opcode: random.pick([0x1b, 0x30, 0xff]), opaque, value }),
      ]),
  ])();
}

export const BINARY: Suite = {
  opening: packet({ opcode: 0x11, extras: "\0".repeat(8), key: "a" }) + packet({ opcode: 0x08 }) +
    packet({ opcode: 0x10, key: "reset" }),
  expected: [0, 1, 2, 5, 6, 0x81].map((status) => new RegExp(`status ${status},`)),
  randomCommand,
  fill(command, tokens) {
    if (command.slice(16, 24) !== integer(LATEST, 8)) return command;
    const token = BigInt(tokens.latest(KEYS[command.charCodeAt(15)]));
    return command.slice(0, 16) + integer(token, 8) + command.slice(24);
  },
  even: (replies, tokens) =>
    responsesOf(replies).map(({ opcode, status, opaque, cas, extras, key, value }) => {
      const name = KEYS[opaque % 256];
      const shown = COUNTERS.includes(name) && extras !== "" ? value.trimEnd() : value;
      return `opcode ${opcode}, status ${status}, opaque ${opaque}, ` +
        `cas ${tokens.name(name, `${cas}`)}, ${[extras, key, shown].join("|")}\n`;
    }).join(""),
};
