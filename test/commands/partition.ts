/** One leading store that runs requests as a primary does, with nothing around it. */
import { Writer } from "../../protocol/bytes.ts";
import { execute, Execution, Operation } from "../../src/commands/mod.ts";
import { createStore, Memory, StoreWriter } from "../../src/storage/mod.ts";

export class Partition {
  wallMs = 1_700_000_000_000;
  nextVersion = 0;
  keyspace = null;
  slots = { first: 0, end: 16384 };
  databaseNumber = 0;
  notifiedEvents = 0;
  /** Plays a backup. */
  readOnly = false;

  constructor(tier = "replicate", { valueBytesMax = 10_000, ...settings } = {}) {
    const memory = new Memory();
    this.store = createStore(tier, { sharedSeed: 7, memory });
    this.store.lead(() => {});
    this.writer = new StoreWriter(memory);
    this.execution = new Execution(memory, valueBytesMax);
    Object.assign(this, settings);
  }

  openUpdate() {
    return this.writer;
  }

  /** Says whether the store changed. */
  execute({ handler, request, result }) {
    const { store, writer, execution } = this;
    writer.begin(store, new Writer(), ++this.nextVersion);
    execution.open(store, store.row, this.readOnly ? null : this, this.wallMs);
    execute(execution, handler, request, result);
    result.keep();
    return writer.end();
  }
}

export function operationFor(request) {
  return Object.assign(new Operation(), { request }).prepare(0, null);
}
