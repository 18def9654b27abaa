import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { Failure } from "../../src/cli/base/failure.ts";
import { loadSecurity, readSecrets } from "../../src/cli/server/security.ts";
import { gatherSettings, strayVariables } from "../../src/cli/settings/sources.ts";
import { keyOf, SETTINGS } from "../../src/cli/settings/table.ts";
import { Access } from "../../src/frontend/access.ts";

function withFile(contents, use) {
  const folder = mkdtempSync(join(tmpdir(), "weft-settings-"));
  try {
    writeFileSync(join(folder, "file.toml"), contents);
    return use(join(folder, "file.toml"), folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

const fromFile = (contents) =>
  withFile(contents, (config) => gatherSettings("serve", { config }, {}));

Deno.test("a flag beats a variable, which beats the file", () => {
  withFile(
    'port = 1\nzone = "file"\nmax_memory = "1.5 GB"\ndata-dir = "data"',
    (config, folder) => {
      const settings = gatherSettings("serve", { port: "3" }, {
        WEFT_CONFIG: config,
        WEFT_PORT: "2",
        WEFT_ZONE: "variable",
      });
      assert.equal(settings.port, 3);
      assert.equal(settings.zone, "variable");
      assert.equal(settings.maxMemory, 1.5 * 2 ** 30);
      assert.equal(settings.dataDir, join(folder, "data"));
      assert.equal(settings.frameTimeout, 60_000);
    },
  );
});

Deno.test("files saved on Windows mean the same", () => {
  const text = 'zone = "é"\njoin = ["a:1", "[::1]:2"]\nudp = true\n';
  const windows = `\ufeff${text.replaceAll("\n", "\r\n")}`;
  const expected = fromFile(text);
  assert.deepEqual(expected.join, ["a:1", "[::1]:2"]);
  for (
    const bytes of [
      windows,
      Buffer.from(windows, "utf16le"),
      Buffer.from(windows, "utf16le").swap16(),
    ]
  ) {
    assert.deepEqual(fromFile(bytes), expected);
  }
});

Deno.test("a mistake is named with its fix", () => {
  const cases = [
    ['max-memroy = "1GiB"', /"max-memroy" is not a setting; did you mean max-memory\?/],
    ["port = 1\nmax-memory = 4GiB", /line 2.*put text, sizes and times in quotes/],
    ["max-memory = 512", /max-memory cannot be 512; give a size of 16MiB or more/],
    ['data-dir = "C:\\weft"', /single quotes/],
    ["```toml\nport = 1\n```", /remove the lines of backticks/],
    ["frame-timeout = 5", /a time with its unit/],
    ["[server]\nport = 1", /no \[sections\]/],
    ['host = "a:1"', /without a port/],
    [Buffer.from('zone = "\xe9"', "latin1"), /save it as UTF-8/],
  ];
  for (const [contents, expected] of cases) assert.throws(() => fromFile(contents), expected);
  assert.deepEqual(strayVariables({ WEFT_MAXMEMORY: "1", WEFT_PORT: "1", HOME: "/" }), [
    "WEFT_MAXMEMORY is not a setting; did you mean WEFT_MAX_MEMORY?",
  ]);
});

Deno.test("a malformed URL's password is not shown", () => {
  for (const etcd of ["http://weft:hunter2,x@etcd", "weft:hunter2@etcd:2379"]) {
    assert.throws(
      () => gatherSettings("coordinator", { etcd }, {}),
      ({ message }) => /percent-encoded/.test(message) && !message.includes("hunter2"),
    );
  }
});

Deno.test("any value of any setting is taken or refused in one line", () => {
  fc.assert(
    fc.property(
      fc.constantFrom(...SETTINGS.keys()),
      fc.string({ unit: "binary-ascii" }),
      (name, text) => {
        try {
          gatherSettings("serve", { [name]: text }, {});
        } catch (error) {
          assert.ok(error instanceof Failure && !error.message.includes("\n"), error);
        }
      },
    ),
    { seed: 8, numRuns: 2000 },
  );
});

Deno.test("the manual names every setting", () => {
  const page = readFileSync(
    new URL("../../docs/reference/configuration.md", import.meta.url),
    "utf8",
  );
  for (const name of SETTINGS.keys()) assert.ok(page.includes(`\`${keyOf(name)}\``), name);
});

const SECRETS = {
  WEFT_ADMIN_SECRET: "admin-0123456789",
  WEFT_CLUSTER_SECRET: "cluster-0123456789",
};
const secure = (flags, variables, isExposed = true) =>
  loadSecurity(
    readSecrets(gatherSettings("serve", flags, {}), variables, { isExposed, isAlone: false }),
  );

Deno.test("unsafe combinations are refused", () => {
  assert.throws(() => secure({}, {}), /open to the network/);
  assert.throws(
    () => secure({}, { WEFT_ADMIN_SECRET: "admin-0123456789" }),
    /--cluster-secret-file too/,
  );
  assert.throws(() => secure({}, { ...SECRETS, WEFT_ADMIN_SECRET: "" }), /12 to 256 characters/);
  assert.throws(() => secure({ credentialsFile: "x" }, {}, false), /needs --admin-secret-file/);
  assert.ok(secure({ insecure: true, memcachedPort: "1" }, {}).gate.anonymous.isAdmin);
});

Deno.test("memcached clients must log in beside secrets, unless the node is insecure", () => {
  const isOpen = (settings, isExposed) =>
    secure({ memcachedPort: "1", ...settings }, SECRETS, isExposed).memcachedGate.anonymous.isKnown;
  assert.deepEqual([isOpen({}, true), isOpen({}, false)], [false, false]);
  assert(isOpen({ insecure: true }, true));
  assert(!secure({ insecure: true }, SECRETS).gate.anonymous.isKnown);
});

Deno.test("credentials give their rights, and no error shows a secret", () => {
  const load = (text) =>
    withFile(text, (credentialsFile) => secure({ credentialsFile }, SECRETS).gate);
  const gate = load('[web]\nsecret = "web-0123456789"\nread = "*"\nwrite = ["sessions"]');
  const rights = gate.login(Buffer.from("web-0123456789"));
  assert.deepEqual([rights.access("sessions"), rights.access("other"), rights.isAdmin], [
    Access.Write,
    Access.Read,
    false,
  ]);
  assert.equal(gate.login(Buffer.from("web-012345678")), null);
  assert.equal(gate.login(Buffer.from(SECRETS.WEFT_CLUSTER_SECRET)), null);
  for (
    const text of [
      "[a]\nsecret = hunter2-hunter2",
      '[a]\nsecret = "hunter2"',
      'hunter2 = "hunter2"',
      "[a]\nhunter2 = 1",
    ]
  ) {
    assert.throws(() => load(text), ({ message }) => !message.includes("hunter2"));
  }
});
