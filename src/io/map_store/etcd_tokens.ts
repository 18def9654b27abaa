/** Keeps a token from etcd. It logs in when a call first needs one, and again when that is refused. */
import { performance } from "node:perf_hooks";
import { isRefusal, unlessRefused } from "./etcd_refusals.ts";

/** Checking a password costs etcd about a tenth of a second, so a wrong one is tried seldom. */
const WRONG_PASSWORD_PAUSE_MS = 2000;

export class EtcdTokens {
  readonly #logIn: () => Promise<string>;
  /** Shared by all calls. It gives null if etcd has logins turned off. */
  #token: Promise<string | null> | null = null;
  #retryAtMs = Infinity;

  constructor(logIn: () => Promise<string>) {
    this.#logIn = logIn;
  }

  async use<T>(call: (token: string | null) => Promise<T>): Promise<T> {
    const pending = this.#current();
    const token = await pending;
    try {
      return await call(token);
    } catch (error) {
      // A token is void after its time, a restart of etcd, or any change to its users and roles.
      if (!isRefusal(error, "tokenExpired", "loginNeeded")) throw error;
      if (this.#token === pending) this.#token = null;
      return call(await this.#current());
    }
  }

  #current(): Promise<string | null> {
    if (this.#token !== null && performance.now() < this.#retryAtMs) return this.#token;
    this.#retryAtMs = Infinity;
    return this.#token = unlessRefused(this.#logIn(), "loginsOff", null).catch((error) => {
      const pauseMs = isRefusal(error, "wrongPassword") ? WRONG_PASSWORD_PAUSE_MS : 0;
      this.#retryAtMs = performance.now() + pauseMs;
      throw error;
    });
  }
}
