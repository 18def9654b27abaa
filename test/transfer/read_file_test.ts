import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { batchesOf } from "../../src/transfer/batches.ts";
import { BadInput, BATCH_BYTES, formatLines, readFile } from "../../src/transfer/mod.ts";
import { SLOW } from "../support/quick.ts";
import { anyEntry, FORMATS, jsonLines, plain } from "./entries.ts";

const NOW_MS = 1_800_000_000_000;

/** Entries as lines of an export, and faults as their messages. */
async function read(file, options = {}, pieceBytes = 65_536) {
  const bytes = Buffer.from(file);
  async function* pieces() {
    for (let at = 0; at < bytes.length; at += pieceBytes) yield bytes.subarray(at, at + pieceBytes);
  }
  const result = { entries: [], lines: [], faults: [], notes: [] };
  const context = { nowMs: () => NOW_MS, note: (text) => result.notes.push(text) };
  try {
    for await (const items of readFile(pieces(), options, context)) {
      for (const item of items) {
        if (item instanceof BadInput) result.faults.push(item.message);
        else result.entries.push(item), result.lines.push(jsonLines([item]).trim());
      }
    }
  } catch (error) {
    if (!(error instanceof BadInput)) throw error;
    result.faults.push(`fatal ${error.message}`);
  }
  return result;
}

const utf16 = (text) => Buffer.from(text, "utf16le");
const CSV = 'key,value,expiresAtMs,flags\nZoë,"a ""b""",4102444800000,5\n😀,plain,,\n';
const LINES = [
  '{"key":"Zoë","value":"a \\"b\\"","expiresAtMs":4102444800000,"flags":5}',
  '{"key":"😀","value":"plain"}',
];

Deno.test("any entry survives each format, however the file is cut", async () => {
  const cuts = fc.integer({ min: 1, max: 99 });
  for (const { write, holds } of Object.values(FORMATS)) {
    await fc.assert(
      fc.asyncProperty(fc.array(anyEntry.filter(holds)), cuts, async (entries, cut) => {
        const file = write(entries);
        const got = await read(file, {}, file.length > 65_535 ? 100 * cut : cut);
        assert.deepEqual(got.faults, []);
        assert.deepEqual(got.entries.map(plain), entries.map(plain));
      }),
      { seed: 1 },
    );
  }
});

Deno.test("a long value in base64 is read whole, however it is cut and spelt", SLOW, async () => {
  const fill = Buffer.from("\xff\xfe\xfd\0seven", "latin1");
  for (const pieceBytes of [4099, 65_536, 1_500_001]) {
    for (const length of [2_400_000, 2_400_001, 2_400_002]) {
      const value = Buffer.alloc(length, fill);
      const digits = value.toString("base64");
      const spellings = [
        digits,
        `${digits.slice(0, 2e6)}${digits.slice(2e6).replaceAll("/", "\\/")}`,
      ];
      const lines = [...spellings, `*${digits}`, `${digits}*`]
        .map((text) => `{ "valueBase64" : "${text}", "key": "k" }\n`);
      const { entries, faults } = await read(lines.join(""), {}, pieceBytes);
      assert.deepEqual(entries.map((entry) => value.equals(entry.value)), [true, true]);
      assert.match(faults.join(), /^line 3: .* not base64.*line 4: .* not base64/);
    }
  }
});

Deno.test("a value whose line is too long for a string survives JSON Lines", SLOW, async () => {
  const value = Buffer.alloc(385 * 2 ** 20, "seven\0\n");
  const entry = { key: Buffer.from("k"), value, expiresAtMs: NOW_MS + 1, flags: 2 };
  async function* file() {
    for (const text of formatLines([entry])) yield Buffer.from(text, "latin1");
  }
  const items = await Array.fromAsync(readFile(file(), {}, { nowMs: () => NOW_MS, note() {} }));
  const found = items.flat().map((one) => [value.equals(one.value), one.expiresAtMs, one.flags]);
  assert.deepEqual(found, [[true, NOW_MS + 1, 2]]);
});

Deno.test("a row of white space in quotes is no empty row", async () => {
  assert.deepEqual((await read('key,value\n" ",\n , \n"",""\n')).lines, ['{"key":" ","value":""}']);
});

Deno.test("files as people save them read like clean ones", async () => {
  const forms = [
    (text) => text,
    (text) => `\ufeff${text}`,
    (text) => utf16(`\ufeff${text}`),
    (text) => utf16(`\ufeff${text}`).swap16(),
    utf16,
    (text) => text.replaceAll("\n", "\r\n"),
    (text) => text.replaceAll("\n", "\r"),
    (text) => `\n${text.replaceAll("\n", "\n \n")}`,
    (text) => text.slice(0, -1),
  ];
  const clean = [
    `${LINES.join("\n")}\n`,
    CSV,
    ...[";", "\t", "|", ", "].map((delimiter) => CSV.replaceAll(",", delimiter)),
    `Report on 5" nails, March\n,,,\n${CSV},,,\n`,
    `sep=;\n${CSV.replaceAll(",", ";")}`,
    CSV.replaceAll("\n", ",,\n"),
    CSV.replace("key,value,expiresAtMs", '"Key",VALUE,expires_at_ms'),
    CSV.replace("4102444800000,5", "4.102444800000E+12,5.0"),
  ];
  for (const file of clean.flatMap((text) => forms.map((form) => form(text)))) {
    for (const pieceBytes of [1, 65_536]) {
      const { lines, faults } = await read(file, {}, pieceBytes);
      assert.deepEqual({ lines, faults }, { lines: LINES, faults: [] }, JSON.stringify(`${file}`));
    }
  }
});

Deno.test("a broken or ambiguous line is reported with its number and cause", async () => {
  const good = '{"key":"a","value":"b"}\n';
  const rows = 'key,value,ttlMs\r\n"two\r\nlines",b,\r\n';
  for (
    const [file, fault] of [
      [`${good}\n{"key":"a",`, /^line 3: it is not JSON/],
      [`${good}{"key":"a"}`, /^line 2: it has no value/],
      [`${good}{"key":"a","value":1}`, /^line 2: the value 1 is not a string/],
      [`${good}{"key":"a","value":"b","ttl":1}`, /^line 2: "ttl" is not a field/],
      [`${good}{"key":"a","valueBase64":"a*b="}`, /^line 2: .* is not base64/],
      [`${good}{"key":"\\ud800","value":""}`, /^line 2: .* surrogate/],
      [`${good}{"key":"a","value":"","expiresAtMs":1800000000}`, /^line 2: .* in milliseconds/],
      [`${good}{"key":"a","value":"","flags":4294967296}`, /^line 2: flags.*\(key "a"\)$/],
      [`${good}{"key":"${"k".repeat(65_536)}","value":""}`, /^line 2: the key has 65536 bytes/],
      [`${good}[${good}`, /^line 2: it starts an array/],
      [Buffer.from(`${good}{"key":"é"}`, "latin1"), /^fatal line 2: .*UTF-8.*--encoding/],
      [`${rows}a,b`, /^line 4: it has 2 of the 3 columns: "a,b"$/],
      [`${rows}a,b,1,c`, /^line 4: it has more than 3 columns/],
      [`${rows},b,`, /^line 4: it has no key/],
      [`${rows}a, b,`, /^line 4: .*--trim or --no-trim/],
      [`${rows}a,b,1.7E+12`, /^line 4: ttlMs/],
      [`${rows}a,b,5.000`, /^line 4: ttlMs/],
      [`${rows}\ufeffkey,value,ttlMs`, /^line 4: it repeats the header/],
      [`${rows}a,"b,\nc,d,\n`, /^fatal line 4: a quotation mark is never closed/],
      [`${rows}a,5" nail,\n`, /^fatal line 4: a quotation mark is inside/],
    ]
  ) {
    const { entries, faults } = await read(file);
    assert.equal(entries.length, 1, `${fault}`);
    assert.equal(faults.length, 1, `${fault}`);
    assert.match(faults[0], fault);
  }
  assert.match((await read("\na,b\n")).faults[0], /line 2: "a,b" is not a header.*--columns/);
  assert.match((await read("key,value,Key\n")).faults[0], /line 1: two columns/);
  assert.match((await read("a,b;c\n", { columns: ["key", "value"] })).faults[0], /--delimiter/);
  assert.match((await read([0x1f, 0x8b, 8])).faults[0], /gunzip/);
});

Deno.test("an empty file is pointed out", async () => {
  for (const file of ["", "\ufeff\r\n"]) {
    const { faults, notes } = await read(file);
    assert.deepEqual([faults, notes], [[], ["the input is empty"]]);
  }
});

Deno.test("a last row of totals is pointed out", async () => {
  assert.match((await read("key,value\na,1\nTotal,1\n\n")).notes[0], /^line 3 .* totals/);
  assert.deepEqual((await read("key,value\ntotal,1\na,1\n")).notes, []);
});

Deno.test("options settle what a file leaves open", async () => {
  const pair = (key, value) => JSON.stringify({ key, value });
  for (
    const [file, options, line] of [
      [Buffer.from("key,value\n\xe9,\x80", "latin1"), { encoding: "windows-1252" }, pair("é", "€")],
      ["a;b,c,d\n", { columns: ["key", "value"] }, pair("a", "b,c,d")],
      ["key,value\na, b \n", { trim: true }, pair("a", "b")],
      ["key,value\na, b \n", { trim: false }, pair("a", " b ")],
      ['key,value\na," b "\n', {}, pair("a", " b ")],
      ['key\tvalue\na\t{"b":1}\n', {}, pair("a", '{"b":1}')],
      ['key\tvalue\na\t"b"\n', { quotes: false }, pair("a", '"b"')],
      ["key,id,name\nx,a,b\n", { keyColumn: "id", valueColumn: "Name" }, pair("a", "b")],
      ["key,value,ttlMs\na,,5\n", {}, `{"key":"a","value":"","expiresAtMs":${NOW_MS + 5}}`],
    ]
  ) assert.deepEqual((await read(file, options)).lines, [line]);
  assert.deepEqual((await read("Title\nkey,value,ttl\n")).notes, [
    'line 1 is above the header: "Title"',
    'columns left out: "ttl"',
  ]);
});

Deno.test("a file is read only as fast as its entries are taken", async () => {
  for (const [header, row] of [["key,value\n", "a,b\n"], ["", `${LINES[1]}\n`]]) {
    let piecesRead = 0;
    const endless = async function* () {
      yield Buffer.from(header);
      for (; piecesRead < 1000; piecesRead++) yield Buffer.from(row.repeat(4096));
    };
    let steps = 0;
    for await (const _ of readFile(endless(), {}, { nowMs: () => 0, note() {} })) {
      if (++steps === 10) break;
    }
    assert.ok(steps === 10 && piecesRead <= 10, `${piecesRead} pieces in ${steps} steps`);
  }
});

Deno.test("batches are bounded by bytes", () => {
  const sizes = [1, 2, BATCH_BYTES * 2, BATCH_BYTES - 1, 1, 1];
  const batches = [[1, 2], [BATCH_BYTES * 2], [BATCH_BYTES - 1, 1], [1]];
  assert.deepEqual([...batchesOf(sizes, (size) => size)], batches);
});
