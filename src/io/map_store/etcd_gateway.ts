/**
 * Calls to etcd's JSON gateway. A call starts at the URL that last answered and tries each of the
 * others once, so it may take effect twice or unseen: callers send only what is safe to repeat.
 * The gateway gives bytes in base64 and 64-bit numbers as strings, and leaves out empty fields.
 */
import { Buffer } from "node:buffer";
import * as http from "node:http";
import * as https from "node:https";
import { clearTimeout, setTimeout } from "node:timers";
import { type Certificates, outgoingTls, withoutRuntimeAdvice } from "../net/tls.ts";
import { causeOf } from "./back_end.ts";
import { EtcdRefusal, refusalIn } from "./etcd_refusals.ts";
import { EtcdTokens } from "./etcd_tokens.ts";
import type { EtcdLogin } from "./etcd_urls.ts";

const REPLY_BYTES_MAX = 16 * 1024 * 1024;
const QUOTED_CHARS_MAX = 200;
const LOGIN_TIMEOUT_MS = 3000;

/** For an answer that is not the gateway's. Its body is never quoted, as a proxy may echo secrets. */
const STATUS_ADVICE: Record<number, string> = {
  400: "does it need https://?",
  401: "a proxy wants a login of its own, which Weft cannot give",
  404: "etcd's JSON gateway is off, or this is no client URL of etcd 3.4 or later; start etcd " +
    "with --enable-grpc-gateway, and have any proxy serve it at /v3/",
};

export interface KeyValue {
  key: string;
  value?: string;
  lease?: string;
  create_revision: string;
  mod_revision: string;
  /** How often the key has been written. */
  version: string;
}

interface Replies {
  "auth/authenticate": { token: string };
  "kv/range": { kvs?: KeyValue[] };
  "kv/put": unknown;
  "kv/txn": { header: { revision: string }; succeeded?: boolean };
  "kv/compaction": unknown;
  "lease/grant": { ID: string; TTL: string };
  "lease/keepalive": { result: { TTL?: string } };
  "lease/revoke": unknown;
}

interface EtcdRequest {
  body: string;
  token: string | null;
  /** For each URL tried. */
  timeoutMs: number;
}

interface EtcdResponse {
  status: number;
  text: string;
}

export function toBase64(text: string): string {
  return Buffer.from(text).toString("base64");
}

export function keyOf(entry: KeyValue): string {
  return Buffer.from(entry.key, "base64").toString();
}

export function valueOf(entry: KeyValue): Buffer {
  return Buffer.from(entry.value ?? "", "base64");
}

/** The range of all keys that begin with `folder`, which ends in a slash. */
export function rangeUnder(folder: string): { key: string; range_end: string } {
  return { key: toBase64(folder), range_end: toBase64(folder.replace(/\/$/, "0")) };
}

export class EtcdGateway {
  readonly #origins: readonly string[];
  readonly #tls: Certificates;
  readonly #tokens: EtcdTokens | null;
  readonly #httpAgent = new http.Agent({ keepAlive: true });
  readonly #httpsAgent = new https.Agent({ keepAlive: true });
  #preferred = 0;

  constructor(origins: readonly string[], { user, password }: EtcdLogin, tls: Certificates = {}) {
    this.#origins = origins;
    this.#tls = tls;
    const body = JSON.stringify({ name: user, password });
    const login = { body, token: null, timeoutMs: LOGIN_TIMEOUT_MS };
    this.#tokens = user === undefined
      ? null
      : new EtcdTokens(async () => (await this.#send("auth/authenticate", login)).token);
  }

  /** `timeoutMs` applies to each URL tried. */
  call<Method extends keyof Replies>(
    method: Method,
    request: object,
    timeoutMs: number,
  ): Promise<Replies[Method]> {
    const body = JSON.stringify(request);
    const send = (token: string | null) => this.#send(method, { body, token, timeoutMs });
    return this.#tokens?.use(send) ?? send(null);
  }

  close(): void {
    this.#httpAgent.destroy();
    this.#httpsAgent.destroy();
  }

  async #send<Method extends keyof Replies>(
    method: Method,
    request: EtcdRequest,
  ): Promise<Replies[Method]> {
    const first = this.#preferred;
    const causes = [];
    for (let tried = 0; tried < this.#origins.length; tried++) {
      const index = (first + tried) % this.#origins.length;
      const url = new URL(`/v3/${method}`, this.#origins[index]);
      try {
        const reply = parseReply(await this.#post(url, request));
        this.#preferred = index;
        return reply as Replies[Method];
      } catch (error) {
        if (error instanceof EtcdRefusal) {
          this.#preferred = index;
          throw error;
        }
        causes.push(`${url.origin}: ${withoutRuntimeAdvice(causeOf(error))}`);
      }
    }
    throw new Error(causes.join("; "));
  }

  #post(url: URL, { body, token, timeoutMs }: EtcdRequest): Promise<EtcdResponse> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    return new Promise<EtcdResponse>((resolve, reject) => {
      const headers = { "content-type": "application/json", ...token && { authorization: token } };
      const options = { method: "POST", headers };
      const host = url.hostname.replace(/^\[|\]$/g, "");
      const request = url.protocol === "https:"
        ? https.request(url, {
          ...options,
          ...outgoingTls(host, this.#tls),
          agent: this.#httpsAgent,
        })
        : http.request(url, { ...options, agent: this.#httpAgent });
      const fail = (error: Error) => {
        reject(error);
        request.destroy();
      };
      timer = setTimeout(() => fail(new Error(`no answer in ${timeoutMs} ms`)), timeoutMs);
      request.on("error", fail).on("response", (response) => {
        const pieces: Buffer[] = [];
        let replyBytes = 0;
        response.on("error", fail).on("end", () => {
          resolve({ status: response.statusCode ?? 0, text: Buffer.concat(pieces).toString() });
        });
        response.on("data", (piece: Buffer) => {
          replyBytes += piece.length;
          if (replyBytes > REPLY_BYTES_MAX) fail(new Error("the reply is too long"));
          else pieces.push(piece);
        });
      });
      request.end(body);
    }).finally(() => clearTimeout(timer));
  }
}

/** Judges by the body, because a streaming method reports its errors under status 200. */
function parseReply({ status, text }: EtcdResponse): unknown {
  let reply;
  try {
    reply = JSON.parse(text);
  } catch {
    reply = null;
  }
  if (reply?.header !== undefined || reply?.result?.header !== undefined) return reply;
  const { code, grpc_code, message } = typeof reply?.error === "object" && reply.error || reply ||
    {};
  // The codes of gRPC end at 16. Any other is a proxy's.
  if ((code ?? grpc_code) <= 16 && typeof message === "string") {
    throw refusalIn(message) ?? new Error(message.slice(0, QUOTED_CHARS_MAX));
  }
  const advice = STATUS_ADVICE[status] ?? "not an answer from etcd";
  throw status === 400 && refusalIn(text) || new Error(`HTTP ${status}: ${advice}`);
}
