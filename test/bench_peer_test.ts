import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { valkeyName } from "../bench/valkey.ts";

Deno.test("benchmarks name Valkey's version, and refuse a missing or older one", () => {
  const folder = mkdtempSync(join(tmpdir(), "weft-peer-"));
  const nameOf = (version) => {
    const program = join(folder, version);
    const script = `#!/bin/sh\necho "Valkey server v=${version} sha=0:0 bits=64"\n`;
    writeFileSync(program, script, { mode: 0o755 });
    return valkeyName(program);
  };
  try {
    for (const version of ["9.1.0", "9.10.2", "10.0.0"]) {
      assert.equal(nameOf(version), `Valkey ${version}`);
    }
    assert.throws(() => nameOf("9.0.3"), /needs Valkey 9\.1 or later.* is version 9\.0\.3/);
    assert.throws(() => nameOf("8.2.0"), /is version 8\.2\.0/);
    assert.throws(() => nameOf("unknown"), /names no version/);
    assert.throws(() => valkeyName(join(folder, "absent")), /not on PATH[^]*conda-forge/);
  } finally {
    rmSync(folder, { recursive: true });
  }
});
