/** Estimates the pace of repair from the groups settled and the bytes that nodes have fetched. */
import type { RepairStatus } from "../../../protocol/admin.ts";
import type { Shortage } from "../../placement/shortage.ts";

const SAMPLE_MS = 500;

export class RepairProgress {
  #groupsLeft = 0;
  #groupsTotal = 0;
  #startedAtMs = 0;
  #sample = { atMs: 0, bytes: 0 };
  #bytesPerSecond = 0;

  setGroupsLeft(groupsLeft: number, nowMs: number): void {
    if (this.#groupsLeft === 0) {
      this.#groupsTotal = 0;
      this.#startedAtMs = nowMs;
    }
    this.#groupsTotal += Math.max(0, groupsLeft - this.#groupsLeft);
    this.#groupsLeft = groupsLeft;
  }

  /** `bytes` is the sum of the nodes' counters, which falls when one of them leaves. */
  setBytes(bytes: number, nowMs: number): void {
    const elapsedMs = nowMs - this.#sample.atMs;
    if (elapsedMs < SAMPLE_MS) return;
    this.#bytesPerSecond = Math.round(Math.max(0, bytes - this.#sample.bytes) * 1000 / elapsedMs);
    this.#sample = { atMs: nowMs, bytes };
  }

  describe(nowMs: number, { groupCount, missingBytes }: Shortage): RepairStatus | null {
    if (this.#groupsLeft === 0) return null;
    const done = this.#groupsTotal - this.#groupsLeft;
    const seconds = (nowMs - this.#startedAtMs) / 1000;
    const groupsWaiting = missingBytes.size > 0 ? Math.min(groupCount, this.#groupsLeft) : 0;
    const canTell = done > 0 && groupsWaiting === 0;
    return {
      groupsLeft: this.#groupsLeft,
      groupsTotal: this.#groupsTotal,
      groupsWaiting,
      bytesPerSecond: this.#bytesPerSecond,
      secondsLeft: canTell ? Math.ceil(seconds * this.#groupsLeft / done) : null,
    };
  }
}
