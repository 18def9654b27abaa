/** The kinds of value that a setting can have. Each is parsed from text, wherever it came from. */
import { splitAddress } from "../../base/address.ts";
import { bytesOf, millisecondsOf } from "../base/units.ts";

/** Its message says what was expected. */
export class BadValue extends Error {}

export interface ValueKind<T> {
  /** Shown in the help. Empty for a switch. */
  placeholder: string;
  parse(text: string): T;
}

function kind<T>(
  placeholder: string,
  expected: string,
  parse: (text: string) => T | undefined,
): ValueKind<T> {
  return {
    placeholder,
    parse(text) {
      const value = parse(text.trim());
      if (value === undefined) throw new BadValue(`give ${expected}`);
      return value;
    },
  };
}

export function whole(min: number, max: number): ValueKind<number> {
  return kind("n", `a whole number from ${min} to ${max}`, (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : NaN;
    return value >= min && value <= max ? value : undefined;
  });
}

export function oneOf<T extends string>(choices: readonly T[]): ValueKind<T> {
  return kind(
    choices.join("|"),
    `one of ${choices.join(", ")}`,
    (text) => choices.find((choice) => choice === text.toLowerCase()),
  );
}

export function listOf<T>(item: ValueKind<T>): ValueKind<T[]> {
  return {
    placeholder: `${item.placeholder},...`,
    parse: (text) => text.split(",").map(item.parse),
  };
}

export function size(minText: string, maxText?: string): ValueKind<number> {
  const range = maxText === undefined ? `of ${minText} or more` : `from ${minText} to ${maxText}`;
  return kind("size", `a size ${range}, such as 512MiB or 4GiB`, (text) => {
    const bytes = bytesOf(text);
    const isInRange = bytes >= bytesOf(minText) && bytes <= bytesOf(maxText ?? "1024TiB");
    return isInRange ? bytes : undefined;
  });
}

/** In milliseconds. Timers take no more than 24 days. */
export const TIME = kind("time", "a time with its unit, such as 500ms, 30s or 2h", (text) => {
  const ms = millisecondsOf(text);
  return ms < 2 ** 31 ? ms : undefined;
});

export const SWITCH = kind("", "true or false", (text) => {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : undefined;
});

export const PORT = whole(1, 65_535);
export const NAME = kind("name", "a name of printable characters", (text) => {
  return /^\P{C}{1,100}$/u.test(text) ? text : undefined;
});
export const FILE = kind("file", "a path", (text) => /^\P{Cc}+$/u.test(text) ? text : undefined);
export const FOLDER = { ...FILE, placeholder: "dir" };

export const HOST = kind("host", "an IP address or a host name, without a port", (text) => {
  const host = text.replace(/^\[(.*)\]$/, "$1");
  const isIpv6 = host.split(":").length > 2;
  return splitAddress(isIpv6 ? `[${host}]:1` : `${host}:1`)?.host;
});

export const ADDRESS = kind(
  "host:port",
  "HOST:PORT, such as 10.0.0.1:1599 or [::1]:1599",
  (text) => {
    return splitAddress(text) === null ? undefined : text;
  },
);

export const HOST_OR_ADDRESS: ValueKind<{ host: string; port?: number }> = {
  placeholder: "host[:port]",
  parse: (text) => splitAddress(text.trim()) ?? { host: HOST.parse(text) },
};

export const URL_TEXT = kind(
  "url",
  "a URL such as http://127.0.0.1:2379, with any password percent-encoded",
  (text) => {
    return /^https?:\/\/./.test(text) && URL.canParse(text) ? text : undefined;
  },
);
