/**
 * A Redis URL as people paste it. Passwords come from a provider's console with any character in them,
 * so the URL is cut at its last `@`, which the standard parser would not reach past a `/`, `?` or `#`.
 */
import { BadInput } from "../entry.ts";

const DEFAULT_PORT = 6379;
const PORT_MAX = 65_535;
const URL_PARTS = /^(?:redis|valkey)(s?):\/\/(?:(.*)@)?([^@]*)$/is;
const LOCATION = /^(\[[\da-f:.]+\]|[^\s:/?#[\]]+)(?::(\d*))?(?:\/(\d*))?$/i;

export interface Login {
  user?: string;
  password: string;
}

export interface RedisUrl {
  host: string;
  port: number;
  /** `HOST:PORT`, the only part that a message may repeat. */
  address: string;
  usesTls: boolean;
  database: number;
  /** Whether it names one, or else means 0 or all. */
  hasDatabase: boolean;
  /** All that precedes the `@`, as it was given. */
  userInfo: string;
}

export function isRedisUrl(text: string): boolean {
  return URL_PARTS.test(text.trim());
}

export function parseRedisUrl(text: string): RedisUrl {
  const [, secure, userInfo = "", location = ""] = URL_PARTS.exec(text.trim()) ?? [];
  const [, name, portText, database] = LOCATION.exec(location) ?? [];
  const port = Number(portText || DEFAULT_PORT);
  if (name === undefined || port > PORT_MAX) {
    const advice = location.includes("?") ? ", with no options after a ?" : "";
    throw new BadInput(`--from takes a URL such as redis://USER:PASSWORD@HOST:6379/0${advice}`);
  }
  return {
    host: name.replace(/^\[|\]$/g, ""),
    port,
    address: `${name}:${port}`,
    usesTls: secure !== "",
    database: Number(database ?? 0),
    hasDatabase: Boolean(database),
    userInfo,
  };
}

export function hasPassword({ userInfo }: RedisUrl): boolean {
  return /:./s.test(userInfo);
}

/**
 * What the URL's login may mean, the likeliest first. `password` replaces the URL's own.
 *
 * A `%41` may be an escape or three characters of the password. A lone word is a password to
 * `redis-cli`, and to the standard a user who needs none.
 */
export function loginsOf({ userInfo }: RedisUrl, password?: string): Login[] {
  const [name, ...rest] = userInfo.split(":");
  const user = readingsOf(name)[0] || undefined;
  if (password !== undefined) return [{ user, password }];
  if (user === undefined && rest.join(":") === "") return [];
  if (rest.length > 0) return readingsOf(rest.join(":")).map((password) => ({ user, password }));
  return [...readingsOf(name).map((password) => ({ password })), { user, password: "" }];
}

function readingsOf(text: string): string[] {
  try {
    return [...new Set([decodeURIComponent(text), text])];
  } catch {
    return [text];
  }
}
