/** The library's arguments, and the checks that name the one at fault. */
import { Buffer } from "node:buffer";
import { EXPIRES_AT_MS_MAX } from "../../protocol/operation.ts";
import { splitAddress } from "../base/address.ts";

/** A string stands for its UTF-8 bytes. */
export type Bytes = string | Uint8Array;

/** A word of a command. A number goes in decimal, and an infinity as `+inf` or `-inf`. */
export type Argument = Bytes | number | bigint;

/** Certificates and keys are PEM text, not paths. */
export interface TlsOptions {
  /** The authorities to trust, instead of the system's. */
  ca?: Bytes;
  /** For servers that ask for a client's certificate. */
  cert?: Bytes;
  key?: Bytes;
  /** The name that every server's certificate must bear. Default: the host that is dialled. */
  servername?: string;
}

export interface SecurityOptions {
  /** Presented to every server. Without `tls` it travels in the clear. */
  secret?: Bytes;
  tls?: boolean | TlsOptions;
}

export interface ConnectOptions extends SecurityOptions {
  /** `HOST:PORT` of any nodes or coordinators. Default `["127.0.0.1:1600"]`. */
  servers?: readonly string[];
  /** Default `"default"`. */
  keyspace?: string;
  /** Eventual reads prefer nodes started with this `--zone`. */
  zone?: string;
  /** The deadline of `connect` and of each call. Default 15,000, which outlasts a node's own. */
  timeoutMs?: number;
  /** With `"udp"`, whatever fits in a datagram travels in one. Default `"tcp"`. */
  transport?: "tcp" | "udp";
  /** Calls are refused while this many keys await an answer. Default 100,000. */
  pendingKeysMax?: number;
  /** Calls are refused while this many bytes of keys and values do. Default 256 MiB. */
  pendingBytesMax?: number;
  /** The most keys that `cache: true` keeps. Default 100,000. */
  cacheKeysMax?: number;
  /** The most bytes of keys and values that it keeps. Default 64 MiB. */
  cacheBytesMax?: number;
}

export interface CallOptions {
  timeoutMs?: number;
  signal?: AbortSignal;
}

export interface ReadOptions extends CallOptions {
  /** An eventual read may come from a backup, and may be stale. Default `"strong"`. */
  consistency?: "strong" | "eventual";
  /** Answers from a leased local copy, or keeps one. The read is still strong. */
  cache?: boolean;
}

export interface WriteOptions extends CallOptions {
  /** A fast write is acknowledged by the primary alone. Default `"durable"`. */
  ack?: "durable" | "fast";
}

export interface PutOptions extends WriteOptions {
  /** Without it the key never expires, even if it would have before. */
  ttlMs?: number;
}

export interface ScanOptions extends CallOptions {
  /** About how many keys to fetch at a time. Default 1,000. */
  pageKeys?: number;
}

/** What an argument must be. */
export interface Rule {
  expected: string;
  allows(value: unknown): boolean;
  /** An error does not quote it. */
  isSecret?: boolean;
}

type Rules<Options> = Record<keyof Options, Rule>;

function wholeNumber(max: number): Rule {
  return {
    expected: `a whole number from 1 to ${max}`,
    allows: (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= max,
  };
}

function oneOf(...choices: string[]): Rule {
  return {
    expected: choices.map((choice) => `"${choice}"`).join(" or "),
    allows: (value) => choices.includes(value as string),
  };
}

const TEXT: Rule = { expected: "a string", allows: (value) => typeof value === "string" };

const SECRET: Rule = {
  expected: "a string or a Uint8Array that is not empty",
  allows: (value) => (typeof value === "string" || value instanceof Uint8Array) && value.length > 0,
  isSecret: true,
};

const PEM: Rule = {
  expected: "PEM text, as read from a file",
  allows: (value) => SECRET.allows(value) && Buffer.from(value as Bytes).includes("-----BEGIN "),
  isSecret: true,
};

export const COMMAND_NAME: Rule = {
  expected: 'one word, such as "HGETALL"',
  allows: (value) => typeof value === "string" && /^\S+$/.test(value),
};

export const TTL_MS: Rule = wholeNumber(EXPIRES_AT_MS_MAX);

export const ADDRESS: Rule = {
  expected: 'an address such as "127.0.0.1:1600"',
  allows: (value) => typeof value === "string" && splitAddress(value) !== null,
};

export const DELTA: Rule = {
  expected: "a safe integer or a signed 64-bit bigint",
  allows: (value) =>
    typeof value === "bigint" ? BigInt.asIntN(64, value) === value : Number.isSafeInteger(value),
};

export const LIST: Rule = {
  expected: "an array or another iterable",
  allows: (value) =>
    typeof value === "object" && value !== null && Symbol.iterator in value &&
    !ArrayBuffer.isView(value),
};

export const CALL_OPTIONS: Rules<CallOptions> = {
  timeoutMs: {
    expected: "a number above 0",
    allows: (value) => typeof value === "number" && value > 0,
  },
  signal: { expected: "an AbortSignal", allows: (value) => value instanceof AbortSignal },
};

export const READ_OPTIONS: Rules<ReadOptions> = {
  ...CALL_OPTIONS,
  consistency: oneOf("strong", "eventual"),
  cache: { expected: "true or false", allows: (value) => typeof value === "boolean" },
};
export const WRITE_OPTIONS: Rules<WriteOptions> = {
  ...CALL_OPTIONS,
  ack: oneOf("durable", "fast"),
};
export const PUT_OPTIONS: Rules<PutOptions> = { ...WRITE_OPTIONS, ttlMs: TTL_MS };
export const SCAN_OPTIONS: Rules<ScanOptions> = { ...CALL_OPTIONS, pageKeys: wholeNumber(10_000) };

export const TLS_OPTIONS: Rules<TlsOptions> = { ca: PEM, cert: PEM, key: PEM, servername: TEXT };

export const SECURITY_OPTIONS: Rules<SecurityOptions> = {
  secret: SECRET,
  tls: {
    expected: "true, false or an object",
    allows: (value) => typeof value === "boolean" || typeof value === "object" && value !== null,
  },
};

export const CONNECT_OPTIONS: Rules<ConnectOptions> = {
  servers: {
    expected: "an array of one or more addresses",
    allows: (value) => Array.isArray(value) && value.length > 0,
  },
  keyspace: TEXT,
  zone: TEXT,
  timeoutMs: CALL_OPTIONS.timeoutMs,
  transport: oneOf("tcp", "udp"),
  pendingKeysMax: wholeNumber(2 ** 31),
  pendingBytesMax: wholeNumber(2 ** 40),
  cacheKeysMax: wholeNumber(2 ** 23),
  cacheBytesMax: wholeNumber(2 ** 40),
  ...SECURITY_OPTIONS,
};

export function check(name: string, value: unknown, rule: Rule): void {
  if (rule.allows(value)) return;
  if (rule.isSecret) throw new TypeError(`${name} must be ${rule.expected}`);
  throw wrongArgument(name, rule.expected, value);
}

/** An unknown option is refused, since a misspelt `ttlMs` would otherwise pass unnoticed. */
export function checkOptions(
  options: unknown,
  rules: Record<string, Rule>,
  path = "options",
): void {
  if (options === undefined) return;
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw wrongArgument(path, "an object", options);
  }
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    if (value === undefined) continue;
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules).join(", ");
      throw new TypeError(`${path}.${name} is not an option here; the options are ${known}`);
    }
    if (!rules[name].allows(value)) check(`${path}.${name}`, value, rules[name]);
  }
}

export function wrongArgument(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, not ${describe(value)}`);
}

function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 60));
  if (Array.isArray(value)) return `an array of ${value.length}`;
  if (typeof value === "function") return "a function";
  return typeof value === "object" && value !== null ? "an object" : String(value);
}
