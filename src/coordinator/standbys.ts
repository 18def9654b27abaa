/** Keeps asking the other coordinators which release they run. Any of them may come to lead. */
import type { CoordinatorRelease, Release } from "../../protocol/release.ts";
import type { Environment } from "../base/environment.ts";
import { AddressProbe } from "../link/address_probe.ts";

const ASK_EVERY_MS = 2000;

interface StandbyCheck {
  probe: AddressProbe;
  askedAtMs: number;
  /** The answer before, which stands while this one is awaited. */
  last: Release | null;
}

export class Standbys {
  readonly #env: Environment;
  readonly #checks = new Map<string, StandbyCheck>();

  constructor(env: Environment) {
    this.#env = env;
  }

  get all(): CoordinatorRelease[] {
    return [...this.#checks].map(([address, { probe, last }]) => (
      { address, release: probe.isWaiting ? last : probe.release }
    ));
  }

  watch(addresses: string[]): void {
    for (const { probe } of this.#checks.values()) probe.close();
    this.#checks.clear();
    for (const address of addresses) this.#ask(address, null);
  }

  tick(): void {
    for (const [address, { probe, askedAtMs }] of this.#checks) {
      if (this.#env.nowMs() - askedAtMs < ASK_EVERY_MS) continue;
      probe.close();
      this.#ask(address, probe.release);
    }
  }

  #ask(address: string, last: Release | null): void {
    const env = this.#env;
    this.#checks.set(address, {
      probe: new AddressProbe(env, address),
      askedAtMs: env.nowMs(),
      last,
    });
  }
}
