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

const REPLY_BYTES_MAX = 16 * 1024 * 1024;
const QUOTED_CHARS_MAX = 200;

export interface KeyValue {
  key: string;
  value?: string;
  lease?: string;
  mod_revision: string;
  /** How often the key has been written. */
  version: string;
}

interface Replies {
  "kv/range": { kvs?: KeyValue[] };
  "kv/put": unknown;
  "kv/txn": { header: { revision: string }; succeeded?: boolean };
  "kv/compaction": unknown;
  "lease/grant": { ID: string; TTL: string };
  "lease/keepalive": { result: { TTL?: string } };
  "lease/revoke": unknown;
}

export function toBase64(text: string): string {
  return Buffer.from(text).toString("base64");
}

export function valueOf(entry: KeyValue): Buffer {
  return Buffer.from(entry.value ?? "", "base64");
}

export class EtcdGateway {
  readonly #urls: URL[];
  readonly #httpAgent = new http.Agent({ keepAlive: true });
  readonly #httpsAgent = new https.Agent({ keepAlive: true });
  readonly #tls: Certificates;
  #preferred = 0;

  constructor(urls: readonly string[], tls: Certificates = {}) {
    if (urls.length === 0) throw new Error("no etcd URL; give one such as http://127.0.0.1:2379");
    this.#urls = urls.map(parseUrl);
    this.#tls = tls;
  }

  /** `timeoutMs` applies to each URL tried. */
  async call<Method extends keyof Replies>(
    method: Method,
    request: object,
    timeoutMs: number,
  ): Promise<Replies[Method]> {
    const body = JSON.stringify(request);
    const first = this.#preferred;
    const causes = [];
    for (let tried = 0; tried < this.#urls.length; tried++) {
      const index = (first + tried) % this.#urls.length;
      const url = new URL(`/v3/${method}`, this.#urls[index]);
      try {
        const reply = parseReply(await this.#post(url, body, timeoutMs));
        this.#preferred = index;
        return reply as Replies[Method];
      } catch (error) {
        causes.push(`${url.origin}: ${withoutRuntimeAdvice(causeOf(error))}`);
      }
    }
    throw new Error(causes.join("; "));
  }

  close(): void {
    this.#httpAgent.destroy();
    this.#httpsAgent.destroy();
  }

  #post(url: URL, body: string, timeoutMs: number): Promise<string> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    return new Promise<string>((resolve, reject) => {
      const options = { method: "POST", headers: { "content-type": "application/json" } };
      const request = url.protocol === "https:"
        ? https.request(url, {
          ...options,
          ...outgoingTls(url.hostname.replace(/^\[|\]$/g, ""), this.#tls),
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
        response.on("error", fail).on("end", () => resolve(Buffer.concat(pieces).toString()));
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

function parseUrl(text: string): URL {
  if (text.includes("@")) {
    throw new Error("etcd users and passwords are not supported; give a URL without them");
  }
  const url = URL.canParse(text) ? new URL(text) : null;
  if (url === null || !["http:", "https:"].includes(url.protocol)) {
    throw new Error(
      `${JSON.stringify(text)} is not an etcd URL; give one such as http://127.0.0.1:2379`,
    );
  }
  return url;
}

/** Judges by the body, because a streaming method reports its errors under status 200. */
function parseReply(text: string): unknown {
  let reply;
  try {
    reply = JSON.parse(text);
  } catch {
    reply = null;
  }
  if (reply?.header !== undefined || reply?.result?.header !== undefined) return reply;
  const cause = reply?.message ?? reply?.error?.message ?? `not an answer from etcd: ${text}`;
  throw new Error(String(cause).slice(0, QUOTED_CHARS_MAX));
}
