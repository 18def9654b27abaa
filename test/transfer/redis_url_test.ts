import assert from "node:assert/strict";
import fc from "fast-check";
import { loginsOf, parseRedisUrl } from "../../src/transfer/redis/url.ts";

Deno.test("any password is found in a URL, raw or percent-encoded, with a user or without", () => {
  const passwords = fc.string({ unit: fc.constantFrom(..."@/#?%:[] \\\n40aé"), minLength: 1 });
  const property = fc.property(
    fc.constantFrom("", "reader"),
    passwords,
    fc.constantFrom(String, encodeURIComponent),
    (user, password, spell) => {
      const url = parseRedisUrl(`rediss://${user}:${spell(password)}@cache.example:6380/3`);
      assert.deepEqual([url.address, url.database, url.usesTls], ["cache.example:6380", 3, true]);
      const logins = loginsOf(url).filter((login) => login.password === password);
      assert.deepEqual(logins, [{ user: user || undefined, password }]);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

Deno.test("a URL may leave out all but its host", () => {
  for (const text of ["redis://[::1]", " REDIS://[::1]:/\n", "valkey://:@[::1]:6379/0"]) {
    const url = parseRedisUrl(text);
    assert.deepEqual([url.host, url.port, url.database, loginsOf(url)], ["::1", 6379, 0, []]);
  }
});

Deno.test("a bad URL is refused, and not repeated", () => {
  for (const rest of ["", "@", "@host:70000", "@host/first", "@host?ssl=true"]) {
    assert.throws(
      () => parseRedisUrl(`redis://user:hunter2${rest}`),
      ({ message }) => message.startsWith("--from takes") && !message.includes("hunter2"),
    );
  }
});
