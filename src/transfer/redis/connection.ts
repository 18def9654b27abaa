/**
 * One connection to a Redis, which sends no command that it is not given. It never reconnects: a scan's
 * cursor means nothing to a Redis that has restarted or failed over, and keys would be missed.
 */
import type { Buffer } from "node:buffer";
import type { Redis } from "ioredis";
import { type Certificates, outgoingTls, withoutRuntimeAdvice } from "../../io/net/tls.ts";
import type { RedisUrl } from "./url.ts";

const CONNECT_TIMEOUT_MS = 10_000;
/** Counted from the last byte received, so a large value may take any time. */
const SILENCE_MS_MAX = 30_000;

const NOT_RESP = /^Unknown RESP type/;

export interface RedisTls extends Certificates {
  /** The name in the server's certificate, if it is not the URL's host. */
  servername?: string;
}

export type RedisCommand = [name: string, ...parameters: (Buffer | string)[]];

/** Redis's refusal of one command. */
export class ErrorReply {
  readonly text: string;

  constructor(text: string) {
    // An unknown command is quoted with its arguments, and those of AUTH are the password.
    this.text = text.replace(/,? with args beginning with.*/s, "");
  }
}

/** Integers come as strings, since they may have 64 bits. */
export type RedisReply = Buffer | string | null | ErrorReply | RedisReply[];

export class RedisConnection {
  readonly #redis: Redis;
  /** Commands only say that the connection is closed; its first error says why. */
  #fault: NodeJS.ErrnoException | undefined;

  private constructor(redis: Redis) {
    this.#redis = redis.on("error", (error) => this.#fault ??= error);
  }

  static async open(url: RedisUrl, tls: RedisTls): Promise<RedisConnection> {
    // In the binary, a CommonJS package that is loaded late has only its default export.
    const { Redis } = (await import("ioredis")).default;
    const redis = new Redis({
      host: url.host,
      port: url.port,
      tls: url.usesTls ? outgoingTls(tls.servername ?? url.host, tls) : undefined,
      // These three leave out HELLO, CLIENT and INFO, which an account may lack.
      protocol: 2,
      disableClientInfo: true,
      enableReadyCheck: false,
      stringNumbers: true,
      lazyConnect: true,
      retryStrategy: null,
      connectTimeout: CONNECT_TIMEOUT_MS,
      socketTimeout: SILENCE_MS_MAX,
    });
    const connection = new RedisConnection(redis);
    let reply: RedisReply;
    try {
      await redis.connect();
      // Any reply shows that this is a Redis, before a password goes to a port that expects TLS.
      reply = await redis.ping().catch(refusal);
    } catch (error) {
      connection.close();
      const fault = connection.#fault ?? error as Error;
      throw new Error(describeFault(fault) + adviceOn(fault, url, tls));
    }
    if (reply instanceof ErrorReply && /^DENIED|max number of clients/.test(reply.text)) {
      connection.close();
      throw new Error(`it refuses the connection (${reply.text})`);
    }
    return connection;
  }

  async call(...command: RedisCommand): Promise<RedisReply> {
    return (await this.pipeline([command]))[0];
  }

  /** Throws only if the connection is lost. */
  async pipeline(commands: RedisCommand[]): Promise<RedisReply[]> {
    const batch = this.#redis.pipeline();
    for (const [name, ...parameters] of commands) batch.callBuffer(name, ...parameters);
    try {
      return (await batch.exec() ?? []).map(([error, reply]) =>
        error ? refusal(error) : reply as RedisReply
      );
    } catch (error) {
      const cause = describeFault(this.#fault ?? error as Error);
      throw new Error(`the connection was lost (${cause}); run the command again`);
    }
  }

  close(): void {
    if (this.#redis.status !== "end") this.#redis.disconnect();
  }
}

function refusal(error: Error): ErrorReply {
  if (error.name === "ReplyError") return new ErrorReply(error.message);
  throw error;
}

function describeFault({ message, reason }: Error & { reason?: string }): string {
  if (NOT_RESP.test(message)) return "it does not speak Redis's protocol";
  if (message.startsWith("Socket timeout")) return `no answer for ${SILENCE_MS_MAX / 1000} s`;
  if (message.startsWith("Connection is closed")) return "Redis closed the connection";
  return withoutRuntimeAdvice(reason ?? message).trim();
}

/** A server with other TLS settings cannot say so, and this is the guess. */
function adviceOn(
  { code = "", message }: NodeJS.ErrnoException,
  url: RedisUrl,
  tls: RedisTls,
): string {
  const says = (pattern: RegExp) => pattern.test(`${code} ${message}`);
  if (says(/ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UNREACH/)) return "";
  if (!url.usesTls) return says(/ETIMEDOUT/) ? "" : "; if the port uses TLS, write rediss://";
  if (says(/ALTNAME|not valid for/i)) return "; --from-tls-servername gives the name to expect";
  if (says(/SELF_SIGNED|UNABLE_TO|UnknownIssuer/)) return "; give its authority with --from-tls-ca";
  if (says(/ETIMEDOUT|WRONG_VERSION|PACKET_LENGTH|corrupt message|before secure TLS/)) {
    return "; if the port does not use TLS, write redis://";
  }
  const mayNeedCertificate = tls.cert === undefined && says(/alert|closed|ECONNRESET|EPIPE/i);
  return mayNeedCertificate ? "; it may need --from-tls-cert and --from-tls-key" : "";
}
