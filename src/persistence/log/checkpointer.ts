/**
 * Decides when groups are checkpointed. A round saves every group that needs the log's closed
 * segments, the one that reaches furthest back first, so that they can be trimmed. The next begins
 * when the log has grown by as much as the data, which keeps the cost of a write constant.
 */
import { Checkpoint, type CheckpointTools } from "./checkpoint.ts";
import type { GroupRecord } from "./group_record.ts";

/** However little data there is, rounds are this many segments apart. */
const SEGMENTS_MIN = 3;
/** A log that has stopped growing needs only this share of a segment: it speeds up the next start. */
const IDLE_SEGMENTS_MIN = 1 / 16;
const IDLE_MS = 2000;
const BUSY_MAX = 4;
const RETRY_MS = 100;

export class Checkpointer {
  readonly #tools: CheckpointTools;
  readonly #records: ReadonlySet<GroupRecord>;
  readonly #segmentBytes: number;
  readonly #running = new Map<GroupRecord, Checkpoint>();
  /** Waiting for a turn; the most urgent is last. */
  #due: GroupRecord[] = [];
  /** The last record of the segments that the latest round sets free. */
  #cutoffSerial = -1;
  #notBeforeMs = -Infinity;
  #activity = { serial: 0, atMs: 0 };

  constructor(tools: CheckpointTools, records: ReadonlySet<GroupRecord>, segmentBytes: number) {
    this.#tools = tools;
    this.#records = records;
    this.#segmentBytes = segmentBytes;
  }

  tick(): void {
    const { context: { nowMs }, journal, spares } = this.#tools;
    if (journal.serial !== this.#activity.serial) {
      this.#activity = { serial: journal.serial, atMs: nowMs };
    }
    const isIdle = nowMs - this.#activity.atMs > IDLE_MS;
    if (isIdle && this.#running.size === 0) spares.length = 0;
    if (this.#isRoundDue(isIdle)) {
      journal.closeSegment();
      this.#cutoffSerial = journal.segments.at(-2)?.lastSerial ?? this.#cutoffSerial;
    }
    const urgency = (record: GroupRecord) =>
      record.awaitsSave || record.hasSurplus ? -1 : record.oldestSerial;
    this.#due = [...this.#records]
      .filter((record) => urgency(record) <= this.#cutoffSerial && !this.#running.has(record))
      .sort((a, b) => urgency(b) - urgency(a));
  }

  /** Writes one block at most, so that requests get a turn between any two. */
  flush(): void {
    if (this.#running.size + this.#due.length === 0) return;
    const { context, journal } = this.#tools;
    let busyCount = 0;
    for (const [record, { state, isBusy }] of this.#running) {
      if (state === "failed") this.#notBeforeMs = context.nowMs + RETRY_MS;
      if (state === "failed" || state === "done") this.#running.delete(record);
      else if (isBusy) busyCount++;
    }
    for (const checkpoint of this.#running.values()) {
      if (checkpoint.step(busyCount < BUSY_MAX)) return context.requestFlush();
    }
    if (busyCount >= BUSY_MAX || context.nowMs < this.#notBeforeMs || journal.fault !== null) {
      return;
    }
    for (let record; (record = this.#due.pop()) !== undefined;) {
      const shards = this.#records.has(record) ? record.savable : null;
      if (shards === null) continue;
      this.#running.set(record, new Checkpoint(this.#tools, record, shards));
      return context.requestFlush();
    }
  }

  #isRoundDue(isIdle: boolean): boolean {
    const newer = this.#tools.journal.segments.filter((one) => one.lastSerial > this.#cutoffSerial);
    const newBytes = newer.reduce((sum, { byteCount }) => sum + byteCount, 0);
    const records = [...this.#records];
    if (isIdle) {
      // Trimming writes to the log, and must not bring on another round by itself.
      const hasWork = this.#tools.journal.updateSerial > this.#cutoffSerial ||
        records.some(({ oldestSerial }) => oldestSerial !== Infinity);
      return hasWork && (newer.length > 1 || newBytes > IDLE_SEGMENTS_MIN * this.#segmentBytes);
    }
    return newBytes > SEGMENTS_MIN * this.#segmentBytes &&
      newBytes > records.reduce((sum, { held }) => sum + held.memoryBytes, 0);
  }
}
