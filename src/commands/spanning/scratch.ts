/** A store outside any partition, on which a command can run with keys from several. */
import { cloneBytes } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { type Request, Result } from "../../../protocol/operation.ts";
import { Memory } from "../../storage/mod.ts";
import { DetachedStore } from "../detached_store.ts";
import { execute, handlerOf } from "../execute.ts";
import { CommandError, CROSS_SLOT, USE_A_TAG } from "../rows/errors.ts";
import { Execution, type Updater } from "../rows/execution.ts";
import type { Plan, PlanSetting } from "./plan.ts";

/** No key has expired by then. Their partitions have judged that. */
const WALL_MS = 1;
/** Any write clears a key's version. */
const UNCHANGED = 1;

let sharedMemory: Memory | null = null;

export class ScratchStore extends Execution {
  /** The keyspace notifications that have been raised, each with its key. */
  readonly events: [key: Uint8Array, event: string][] = [];
  readonly #detached: DetachedStore;

  constructor({ valueBytesMax, databaseNumber, notifiedEvents }: PlanSetting) {
    const memory = sharedMemory ??= new Memory();
    super(memory, valueBytesMax);
    const detached = this.#detached = new DetachedStore(memory, 0);
    const updater: Updater = {
      ...detached.updater,
      databaseNumber,
      // Reading a key for its copy has told of a miss.
      notifiedEvents: notifiedEvents & ~EventClass.KeyMiss,
      notify: (event, key, start, end) => this.events.push([cloneBytes(key, start, end), event]),
    };
    this.open(detached.store, detached.store.row, updater, WALL_MS);
  }

  /** It holds only the keys that the command names. */
  override findOther(): never {
    throw new CommandError(`${CROSS_SLOT}: to use patterns, ${USE_A_TAG}`);
  }

  *run(request: Request): Plan<Result> {
    const result = new Result();
    for (this.progress = null;; yield []) {
      if (this.#detached.update(() => execute(this, handlerOf(request), request, result))) break;
    }
    result.keep();
    return result;
  }

  /** Says whether the key is there. */
  markUnchanged(key: Uint8Array): boolean {
    const { record } = this;
    if (!this.seek(key, 0, key.length)) return false;
    this.#detached.update(() => this.writer.annotate(record, record.expiresAtMs, UNCHANGED));
    return true;
  }

  hasChanged(key: Uint8Array, wasThere: boolean): boolean {
    return this.seek(key, 0, key.length) ? this.record.version !== UNCHANGED : wasThere;
  }

  release(): void {
    this.#detached.release();
  }
}
