/** A store outside any partition, on which a command can run with keys from several. */
import { cloneBytes } from "../../../protocol/bytes.ts";
import { EventClass } from "../../../protocol/keyspace_events.ts";
import { type Request, Result } from "../../../protocol/operation.ts";
import { createStore, Memory, StoreWriter } from "../../storage/mod.ts";
import { execute, handlerOf } from "../execute.ts";
import { detachedUpdater } from "../rehearsal.ts";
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
  readonly #writer: StoreWriter;

  constructor({ valueBytesMax, databaseNumber, notifiedEvents }: PlanSetting) {
    const memory = sharedMemory ??= new Memory();
    super(memory, valueBytesMax);
    const store = createStore("replicate", { sharedSeed: 0, memory });
    const writer = this.#writer = new StoreWriter(memory);
    const updater: Updater = {
      ...detachedUpdater(writer),
      databaseNumber,
      // Reading a key for its copy has told of a miss.
      notifiedEvents: notifiedEvents & ~EventClass.KeyMiss,
      notify: (event, key, start, end) => this.events.push([cloneBytes(key, start, end), event]),
    };
    store.lead(() => {});
    this.open(store, store.row, updater, WALL_MS);
  }

  /** It holds only the keys that the command names. */
  override findOther(): never {
    throw new CommandError(`${CROSS_SLOT}: to use patterns, ${USE_A_TAG}`);
  }

  *run(request: Request): Plan<Result> {
    const result = new Result();
    for (this.progress = null;; yield []) {
      if (this.#update(() => execute(this, handlerOf(request), request, result))) break;
    }
    result.keep();
    return result;
  }

  /** Says whether the key is there. */
  markUnchanged(key: Uint8Array): boolean {
    const { record } = this;
    if (!this.seek(key, 0, key.length)) return false;
    this.#update(() => this.writer.annotate(record, record.expiresAtMs, UNCHANGED));
    return true;
  }

  hasChanged(key: Uint8Array, wasThere: boolean): boolean {
    return this.seek(key, 0, key.length) ? this.record.version !== UNCHANGED : wasThere;
  }

  release(): void {
    const { pool } = this.store.memory;
    this.store.release();
    while (pool.needsTidying) pool.tidy();
  }

  #update<T>(change: () => T): T {
    this.#writer.begin(this.store, null, 1);
    try {
      return change();
    } finally {
      this.#writer.end();
    }
  }
}
