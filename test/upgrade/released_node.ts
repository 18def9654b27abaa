/** The released `Node`, taking today's operations: each crosses over in the form of the wire. */
import { Reader } from "../../protocol/bytes.ts";
import { readResult, writeRequest } from "../../protocol/operation_codec.ts";
import { FolderRefused } from "../../src/node/mod.ts";
import { compose } from "../support/x253.ts";

/** Today's disk only lends what it reads, and the release keeps it. */
function withOwnReads({ disk, ...sizes }) {
  const readLater = (name, offset, length, done) =>
    disk.readLater(name, offset, length, (bytes) => done(bytes && bytes.slice()));
  return { ...sizes, disk: { ...disk, readLater } };
}

export async function releasedNode(source) {
  const { Node, FolderRefused: ReleasedRefusal } = await import(`${source}/node/mod.ts`);
  const { Operation } = await import(`${source}/../protocol/operation.ts`);
  const codec = await import(`${source}/../protocol/operation_codec.ts`);

  class Released extends Node {
    /** A node orders the operations of one owner, so each owner has one stand-in. */
    #owners = new WeakMap();
    #originals = new WeakMap();

    submit(op) {
      if (!this.#owners.has(op.owner)) {
        this.#owners.set(op.owner, { complete: (old) => this.#complete(old) });
      }
      const wire = new Reader(compose((out) => writeRequest(out, op.request)));
      const old = codec.readOperation(
        wire,
        new Operation(),
        op.keyspace,
        this.#owners.get(op.owner),
      );
      this.#originals.set(old, op);
      super.submit(Object.assign(old, { ordered: op.ordered, holder: op.holder }));
    }

    #complete(old) {
      const op = this.#originals.get(old);
      readResult(new Reader(compose((out) => codec.writeResult(out, old))), op.result, op.request);
      op.owner.complete(op);
    }
  }

  // Called with `new`. The simulator knows a refusal by today's class.
  return function (env, options) {
    try {
      return new Released(env, {
        ...options,
        storage: options.storage && withOwnReads(options.storage),
      });
    } catch (error) {
      throw error instanceof ReleasedRefusal ? new FolderRefused(error.message) : error;
    }
  };
}
