/**
 * Asks for the cluster's status on behalf of HTTP requests. Anyone may call `/readyz`, so however
 * many do, the coordinator gets one question at a time, and a pause between them.
 */
import { setTimeout as delay } from "node:timers/promises";
import type { ClusterStatus } from "../../protocol/admin.ts";
import type { Observed } from "./observed.ts";

const SPACING_MS = 100;
/** A node's own metrics matter most when the coordinator is stuck, so they do not wait for long. */
const PATIENCE_MS = 3000;

export class StatusSource {
  readonly #source: Pick<Observed, "status">;
  /** The question that has yet to be put. */
  #next: Promise<ClusterStatus | null> | null = null;
  #rested: Promise<unknown> = Promise.resolve();

  constructor(source: Pick<Observed, "status">) {
    this.#source = source;
  }

  /** Never older than the call, or a node just stopped could pass for alive. Null if none comes. */
  get(): Promise<ClusterStatus | null> {
    return this.#next ??= this.#rested.then(() => {
      this.#next = null;
      const answer = this.#ask();
      this.#rested = answer.then(() => delay(SPACING_MS));
      return answer;
    });
  }

  async #ask(): Promise<ClusterStatus | null> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const late = new Promise<null>((resolve) => timer = setTimeout(resolve, PATIENCE_MS, null));
    try {
      return await Promise.race([this.#source.status(), late]);
    } catch {
      return null;
    } finally {
      clearTimeout(timer);
    }
  }
}
