/** Logs in to a Redis, picks the database, and puts its refusals in words that name the fix. */
import type { SourceContext } from "../entry.ts";
import { ErrorReply, RedisConnection, type RedisTls } from "./connection.ts";
import { type Login, loginsOf, type RedisUrl } from "./url.ts";

export interface RedisOptions {
  url: RedisUrl;
  tls: RedisTls;
  /** In place of the URL's. */
  password?: string;
  /** A pattern for SCAN. */
  match?: string;
}

export interface RedisSession {
  connection: RedisConnection;
  /** The one that Redis took, or null if it needs none. */
  login: Login | null;
}

const NEEDS_NO_PASSWORD = /without any password configured|no password is set/;

export async function openSession(
  options: RedisOptions,
  context: SourceContext,
): Promise<RedisConnection> {
  const { connection, login } = await logIn(options);
  if (login === null && loginsOf(options.url, options.password).length > 0) {
    context.note("Redis's default user needs no password, so the login was not used");
  }
  const { database } = options.url;
  if (database === 0) return connection;
  const reply = await connection.call("select", `${database}`);
  if (!(reply instanceof ErrorReply)) return connection;
  connection.close();
  throw commandRefused(`SELECT ${database}`, reply);
}

/** Each attempt has its own connection, since some servers hang up on a wrong password. */
export async function logIn({ url, tls, password }: RedisOptions): Promise<RedisSession> {
  const causes: string[] = [];
  for (const login of loginsOf(url, password)) {
    const connection = await RedisConnection.open(url, tls);
    const user = login.user === undefined ? [] : [login.user];
    const reply = await connection.call("auth", ...user, login.password);
    if (!(reply instanceof ErrorReply)) return { connection, login };
    connection.close();
    causes.push(withoutSecrets(reply, login));
  }
  if (causes.length > 0 && !NEEDS_NO_PASSWORD.test(causes[0])) {
    throw new Error(`it refuses the login (${causes[0]})`);
  }
  return { connection: await RedisConnection.open(url, tls), login: null };
}

/** Redis does not repeat a password, but a proxy in front of it might. */
function withoutSecrets({ text }: ErrorReply, { password }: Login): string {
  const isStandard = NEEDS_NO_PASSWORD.test(text) || text.startsWith("WRONGPASS invalid username-");
  return isStandard || password === "" || !text.includes(password) ? text : "its reply is withheld";
}

/** Whether the command itself is denied or missing, whatever its arguments. */
export function isUnavailable({ text }: ErrorReply): boolean {
  return /^NOPERM .*to run|^ERR unknown command/.test(text);
}

/** `command` begins with the command's name, and may go on to say what it was for. */
export function commandRefused(command: string, reply: ErrorReply): Error {
  const { text } = reply;
  if (text.startsWith("NOAUTH")) {
    return new Error(
      "it needs a password; give one in the URL, in WEFT_FROM_PASSWORD or with --from-password-file",
    );
  }
  const [name] = command.split(" ");
  const fix = text.startsWith("NOPERM")
    ? `the account needs +${name.toLowerCase()}`
    : `Weft needs ${name}, which may be renamed or disabled`;
  return new Error(`it refuses ${command} (${text})${isUnavailable(reply) ? `; ${fix}` : ""}`);
}
