import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ViewedBytes } from "../../protocol/bytes.ts";
import { NameTable, Words } from "../../protocol/text_input.ts";

Deno.test("a name with any one byte changed is found only if that changes a letter's case", () => {
  const names = ["m", "mg", "get", "a_|1", "eval_ro"];
  for (const anyCase of [true, false]) {
    const table = new NameTable(names.map((name) => ({ name })), { anyCase });
    for (const name of names) {
      // A buffer may lack a view, or end with the name.
      for (const bytes of [new ViewedBytes(16), new ViewedBytes(name.length), new Uint8Array(16)]) {
        const words = Object.assign(new Words(), { bytes: bytes.fill(0xff) });
        words.add(0, name.length);
        for (let change = 0; change < 256 * name.length; change++) {
          bytes.set(Buffer.from(name));
          bytes[change >> 8] = change & 0xff;
          const text = words.text(0).replace(/[A-Z]/g, (big) => anyCase ? big.toLowerCase() : big);
          assert.equal(table.find(words, 0)?.name, text === name ? name : undefined);
        }
      }
    }
  }
});
