import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { showKey } from "../../src/cli/top_report.ts";

Deno.test("`weft top` shows any key safely, and no two short ones alike", () => {
  const shown = [
    ["", '""'],
    ["user:é 1", '"user:é 1"'],
    ['a"\\x00', '"a\\"\\\\x00"'],
    ["\x00\n\x1b[2J", '"\\x00\\x0a\\x1b[2J"'],
    ["\u202e\u200b\u009b", '"\\xe2\\x80\\xae\\xe2\\x80\\x8b\\xc2\\x9b"'],
    [[0x61, 0xe9], '"a\\xe9"'],
    ["k".repeat(60), `"${"k".repeat(60)}"`],
    ["k".repeat(2000), `"${"k".repeat(60)}"... (2,000 bytes)`],
    ["k".repeat(58) + "\x00", `"${"k".repeat(58)}"... (59 bytes)`],
  ];
  for (const [key, expected] of shown) assert.equal(showKey(Buffer.from(key)), expected);
});
