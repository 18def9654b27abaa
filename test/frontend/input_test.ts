/** What a session may do with the buffers that it has been given. */
import assert from "node:assert/strict";
import { scenario } from "../sim/scenarios/stage.ts";
import { SimHost } from "./sim_host.ts";

scenario("input that a session gives back may be overwritten", { seeds: 1, groups: 2 }, (stage) => {
  const { random } = stage.world;
  const { primary } = stage;
  const via = stage.live.find(({ address }) => address !== primary)!.address;
  const host = new SimHost(stage, { via, limits: { totalBytesMax: 2 ** 20 } });
  const bulk = (text: string) => `$${text.length}\r\n${text}\r\n`;
  const command = (...words: string[]) => `*${words.length}\r\n${words.map(bulk).join("")}`;
  const clients = Array.from({ length: 8 }, (_, id) => {
    const wire = host.connect("resp");
    const received = wire.listener.received.bind(wire.listener);
    wire.listener.received = (bytes, start, end) => received(bytes, start, end) && bytes.fill(0x58);
    let [input, expected] = [command("SELECT", "test"), "+OK\r\n"];
    const [a, b, n] = [`a${id}`, `b${id}`, `n${id}`];
    for (let round = 1; round <= 40; round++) {
      const value = `${id}.${round}`.padEnd(random.pick([8, 300, 5000, 5000, 90_000]), "v");
      input += command("SET", a, value) + command("SET", b, value) + command("INCR", n) +
        command("GET", a).repeat(4) + command("MGET", a, b) + command("ECHO", `e${round}`) +
        command("MULTI") + command("GET", b) + command("EXEC");
      expected +=
        `+OK\r\n+OK\r\n:${round}\r\n${bulk(value).repeat(4)}*2\r\n${bulk(value).repeat(2)}` +
        `${bulk(`e${round}`)}+OK\r\n+QUEUED\r\n*1\r\n${bulk(value)}`;
    }
    return { wire: wire.read(random.pick([2e4, 1e6])), input, expected, at: 0 };
  });
  for (let turn = 0; clients.some(({ at, input }) => at < input.length); turn++) {
    for (const client of clients) {
      const length = random.pick([1, 7, 40, 900, 30_000]);
      client.wire.send(client.input.slice(client.at, client.at += length));
    }
    if (turn === 30) stage.kill(primary);
    if (turn === 35 || turn === 90) clients.pop()!.wire.leave();
    stage.run(random.pick([0.1, 1, 8]));
  }
  stage.run(5000);
  for (const { wire, expected } of clients) {
    const output = wire.output.toString("latin1");
    assert.ok(
      output === expected,
      `${output.length} of ${expected.length}: ${output.match(/\n-.*/)}`,
    );
  }
  assert.equal(host.heldBytes, 0);
});
