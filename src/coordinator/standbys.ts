/** Keeps asking the other coordinators which release they run. Any of them may come to lead. */
import type { CoordinatorRelease, Release } from "../../protocol/release.ts";
import type { Environment } from "../base/environment.ts";
import { AddressProbe } from "../link/address_probe.ts";

const ASK_EVERY_MS = 2000;

interface StandbyCheck {
  knock: AddressProbe;
  askedAtMs: number;
  /** The answer before, which stands while this one is awaited. */
  last: Release | null;
}

export class Standbys {
  readonly #env: Environment;
  readonly #questions = new Map<string, StandbyCheck>();

  constructor(env: Environment) {
    this.#env = env;
  }

  get all(): CoordinatorRelease[] {
    return [...this.#questions].map(([address, { knock, last }]) => (
      { address, release: knock.isWaiting ? last : knock.release }
    ));
  }

  watch(addresses: string[]): void {
    for (const { knock } of this.#questions.values()) knock.close();
    this.#questions.clear();
    for (const address of addresses) this.#ask(address, null);
  }

  tick(): void {
    for (const [address, { knock, askedAtMs }] of this.#questions) {
      if (this.#env.nowMs() - askedAtMs < ASK_EVERY_MS) continue;
      knock.close();
      this.#ask(address, knock.release);
    }
  }

  #ask(address: string, last: Release | null): void {
    const env = this.#env;
    this.#questions.set(address, {
      knock: new AddressProbe(env, address),
      askedAtMs: env.nowMs(),
      last,
    });
  }
}
