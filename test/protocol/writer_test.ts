/** Writers that pass their buffers on to each other, and the table of outcomes that uses one. */
import assert from "node:assert/strict";
import { FormatError, Reader, Writer } from "../../protocol/bytes.ts";
import { SPARES, trimSpares } from "../../src/base/spares.ts";
import { Outcomes } from "../../src/replication/outcomes.ts";
import { Random } from "../storage/group.ts";

Deno.test("writers that share spare buffers keep their own bytes", () => {
  const random = new Random(1);
  const pairs = Array.from({ length: 5 }, () => [new Writer(SPARES), []]);
  for (let step = 0; step < 3000; step++) {
    const [writer, model] = random.pick(pairs);
    if (random.below(2)) {
      const bytes = random.bytes(random.below(random.pick([10, 3000])));
      writer.raw(bytes);
      model.push(...bytes);
    } else {
      const count = Math.max(0, model.length - random.below(random.pick([2, 50, 5000])));
      writer.dropFirst(count);
      model.splice(0, count);
    }
    const [other, expected] = random.pick(pairs);
    assert.deepEqual(other.bytes.slice(0, other.length), Uint8Array.from(expected));
  }
});

Deno.test("a spare is kept while it is used between trims, and no longer", () => {
  const spare = SPARES.take(100_000);
  for (let round = 0; round < 3; round++) {
    SPARES.give(spare);
    trimSpares();
    assert.equal(SPARES.take(100_000), spare);
  }
  SPARES.give(spare);
  trimSpares();
  trimSpares();
  assert.notEqual(SPARES.take(100_000), spare);
});

Deno.test("a table of outcomes whose last entry runs past its end is refused", () => {
  const out = new Writer();
  new Outcomes().save(out);
  out.length -= 4;
  out.bytes32(Uint8Array.of(0, 0, 0, 99, 1));
  assert.throws(() => new Outcomes().restore(new Reader(out.take())), FormatError);
});
