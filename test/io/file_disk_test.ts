import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import xxhash from "xxhash-wasm";
import { PADDING_BYTE } from "../../src/base/disk.ts";
import { openFileDisk } from "../../src/io/file_disk.ts";
import { FolderRefused } from "../../src/persistence/log/blocks.ts";

const LOG = "log-0000000001";
const HAS_PROC = fs.existsSync("/proc/self/fdinfo");

function diskTest(name, body, ignore = false) {
  Deno.test(name, { ignore }, async () => {
    const dataDir = fs.mkdtempSync(join(tmpdir(), "weft-disk-"));
    const disk = await openFileDisk(dataDir);
    const append = (file, bytes) =>
      new Promise((done) => disk.append(file, Buffer.from(bytes), done));
    try {
      await body({ disk, dataDir, append });
    } finally {
      await disk.close();
      fs.rmSync(dataDir, { recursive: true });
    }
  });
}

function descriptorsIn(folder) {
  return fs.readdirSync("/proc/self/fd").filter((descriptor) => {
    const link = `/proc/self/fd/${descriptor}`;
    return fs.existsSync(link) && fs.readlinkSync(link).startsWith(fs.realpathSync(folder));
  });
}

diskTest("appends outlast the process that made them", async ({ disk, dataDir, append }) => {
  assert.equal(await append(LOG, "one "), null);
  await new Promise((done) => disk.append(LOG, Buffer.from("[two]").subarray(1, 4), done));
  await disk.close();
  const again = await openFileDisk(dataDir);
  assert.deepEqual([again.list(), again.size(LOG)], [[LOG], 7]);
  assert.equal(`${Buffer.from(again.read(LOG, 2, 100))}`, "e two");
  assert.equal(again.read(LOG, 100, 1).length, 0);
  await again.close();
});

diskTest("the log's appends overwrite its padding, whatever their sizes", async (tools) => {
  const { disk, append } = tools;
  const path = join(disk.label, LOG);
  let expected = Buffer.alloc(0);
  let paddedCount = 0;
  for (let n = 1; n <= 60; n++) {
    const bytes = Buffer.alloc(n % 25 === 0 ? 300_000 : n * 7919 % 40_000, n);
    assert.equal(await append(LOG, bytes), null);
    expected = Buffer.concat([expected, bytes]);
    const found = fs.readFileSync(path);
    const padding = Buffer.alloc(found.length - expected.length, PADDING_BYTE);
    assert.ok(found.equals(Buffer.concat([expected, padding])), `after append ${n}`);
    if (found.length > expected.length) paddedCount++;
  }
  assert.ok(paddedCount > 40, `the log was padded after ${paddedCount} appends`);
  await disk.close();
  assert.ok(fs.readFileSync(path).equals(expected));
}, process.platform !== "linux");

diskTest("an append succeeds where padding fails", async ({ disk, append }) => {
  await append(LOG, "one ");
  // Padding opens the file by its name.
  fs.renameSync(join(disk.label, LOG), join(disk.label, "moved"));
  assert.equal(await append(LOG, "two"), null);
  assert.equal(fs.readFileSync(join(disk.label, "moved"), "utf8"), "one two");
});

diskTest("a segment that holds bytes already is not overwritten", async ({ disk, append }) => {
  fs.writeFileSync(join(disk.label, LOG), "kept");
  assert.match(await append(LOG, "x"), /has been written before/);
  assert.equal(fs.readFileSync(join(disk.label, LOG), "utf8"), "kept");
}, process.platform !== "linux");

diskTest("scratch files are read back in the background", async ({ disk }) => {
  const read = (name, offset, length) =>
    new Promise((done) =>
      disk.readLater(name, offset, length, (bytes) => done(bytes && `${Buffer.from(bytes)}`))
    );
  await new Promise((done) => disk.appendUnsynced("scratch", Buffer.from("abcdefgh"), done));
  const ranges = [[1, 3], [0, 2], [2, 4], [6, 4], [10, 1], [3, 1]];
  assert.deepEqual(
    await Promise.all(ranges.map(([offset, length]) => read("scratch", offset, length))),
    ["bcd", "ab", "cdef", "gh", "", "d"],
  );
  assert.deepEqual(await Promise.all([read("absent", 0, 1), read("absent", 1, 1)]), [null, null]);
});

diskTest("a removal follows the append in flight, and damage is kept", async ({ disk, append }) => {
  const appended = append("a", "x");
  disk.remove("a");
  await Promise.all([appended, append("b", "x")]);
  disk.setAside("b");
  assert.deepEqual(disk.list(), []);
  await disk.close();
  assert.deepEqual(fs.readdirSync(disk.label), ["b.damaged"]);
});

diskTest(
  "the log's append in flight ends before a removal or a close",
  async ({ disk, append }) => {
    const next = "log-0000000002";
    const first = append(LOG, "x");
    disk.remove(LOG);
    assert.equal(await first, null);
    await append(next, "one ");
    const last = append(next, "two");
    await disk.close();
    assert.equal(await Promise.race([last, "unanswered"]), null);
    assert.deepEqual(disk.list(), [next]);
    assert.equal(fs.readFileSync(join(disk.label, next), "utf8"), "one two");
  },
);

diskTest("a failed append gives its cause, and others go on", async ({ disk, append }) => {
  for (const name of ["a", "b", "c"]) {
    fs.mkdirSync(join(disk.label, name));
    assert.match(await append(name, "x"), /EISDIR/);
  }
  assert.equal(await append("d", "x"), null);
});

diskTest("a folder in use, or not a folder, is refused", async ({ disk, dataDir, append }) => {
  const refused = (cause) => (error) => error instanceof FolderRefused && cause.test(error.message);
  await assert.rejects(openFileDisk(dataDir), refused(/in use by another node \(pid \d+\)/));
  await append(LOG, "x");
  await assert.rejects(openFileDisk(join(disk.label, LOG)), refused(/cannot keep data in/));
});

diskTest("a checksum taken in pieces is the xxHash of the whole", async ({ disk }) => {
  const { h32Raw } = await xxhash();
  const bytes = Uint8Array.from({ length: 200_003 }, (_, at) => at * at >> 3);
  for (const length of [0, 12, 32_768, 32_769, 200_000]) {
    const part = bytes.subarray(3, 3 + length);
    assert.equal(disk.checksum(part), h32Raw(part));
  }
});

diskTest("the log passes a queue of checkpoints", async ({ append }) => {
  await append(LOG, "x");
  let written = 0;
  const others = Array.from({ length: 200 }, (_, n) => append(`g${n}`, "x").then(() => written++));
  await append(LOG, "x");
  const writtenBefore = written;
  await Promise.all(others);
  assert.ok(writtenBefore < 100, `the log waited for ${writtenBefore} other files`);
});

diskTest("descriptors sync each write, are bounded, and get closed", async ({ disk, append }) => {
  for (let n = 0; n < 60; n++) await append(`g${n % 30}`, "x");
  const open = descriptorsIn(disk.label)
    .filter((descriptor) => !fs.readlinkSync(`/proc/self/fd/${descriptor}`).endsWith(".lock"));
  assert.equal(open.length, 16);
  const [, flags] = /flags:\s+(\d+)/.exec(fs.readFileSync(`/proc/self/fdinfo/${open[0]}`, "utf8"));
  assert.ok(parseInt(flags, 8) & fs.constants.O_DSYNC);
  assert.equal(disk.size("g0"), 2);
  await disk.close();
  assert.deepEqual(descriptorsIn(disk.label), []);
}, !HAS_PROC);
