/** What can be checked of the status page without a browser. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { formatMicroseconds, formatPercent } from "../../src/base/quantities.ts";
import { labelsOf } from "../../src/observe/page/labels.ts";
import { generatePageScript, PAGE_SCRIPT_URL } from "../../tools/build_page.ts";

Deno.test("the committed script is built from the page's source", async () => {
  const isCurrent = readFileSync(PAGE_SCRIPT_URL, "utf8") === await generatePageScript();
  assert.ok(isCurrent, "run `deno task page`");
});

Deno.test("a label keeps the part in which its name differs", () => {
  const labels = (length, ...names) => [...labelsOf(names, length).values()];
  assert.deepEqual(labels(20, "10.0.0.1:1600", "10.0.1.1:1600"), [
    "10.0.0.1:1600",
    "10.0.1.1:1600",
  ]);
  const pod = (number, port) => `weft-${number}.weft.ns.svc.cluster.local:${port}`;
  assert.deepEqual(labels(16, pod(0, 1600), pod(0, 1601), pod(1, 1600)), [
    "weft-0.weft…1600",
    "weft-0.weft…1601",
    "weft-1.weft.ns.…",
  ]);
  assert.deepEqual(labels(11, "default", "sessions-production-eu", "sessions-production-us"), [
    "default",
    "sessions…eu",
    "sessions…us",
  ]);
});

Deno.test("labels fit, and no two are the same", () => {
  const name = fc.string({ unit: fc.constantFrom("a", "b", "aaaaaaaa", "-"), minLength: 1 });
  const property = fc.property(fc.uniqueArray(name, { maxLength: 40, size: "max" }), (names) => {
    const labels = [...labelsOf(names, 11).values()];
    assert.equal(new Set(labels).size, names.length);
    assert.ok(labels.every(({ length }) => length > 0 && length <= 11));
  });
  fc.assert(property, { seed: 1 });
});

Deno.test("a share is never rounded to none or all", () => {
  const shares = [0, 1e-6, 0.0123, 0.5, 0.9949, 1 - 1e-6, 1];
  assert.deepEqual(shares.map(formatPercent).join(" "), "0% <0.1% 1.2% 50% 99.5% >99.9% 100%");
  assert.deepEqual([25, 999, 12_345].map(formatMicroseconds), ["25 µs", "1 ms", "12 ms"]);
});
