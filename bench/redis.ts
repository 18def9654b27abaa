/**
 * One node with its default 256 partitions beside one Valkey, both under the load of
 * `plain_client.ts`. The keys are loaded first. The same node runs on Deno too, and with secrets and
 * its metrics scraped every second.
 */
import { freePort, type Server, sourceCommand, weftCommand } from "./cluster.ts";
import { atLeast, type Benchmark, type Figure, internal, reported } from "./figure.ts";
import { startRespNode } from "./generators.ts";
import { describeLoad, PlainClient, type PlainLoad, type RespTarget } from "./plain_client.ts";
import { race, ratioByCpu } from "./rounds.ts";
import { startValkey, valkeyName } from "./valkey.ts";

const CASES = [
  { valueBytes: 32, pipeline: 16, requests: 6e5, target: 1 },
  { valueBytes: 32, pipeline: 1, requests: 5e4, target: 0.95 },
  { valueBytes: 1024, pipeline: 16, requests: 3.2e5, target: 1 },
];
const SECRET = "benchmark-secret";

export const measure: Benchmark = async ({ quick }) => {
  const [client, rounds] = [new PlainClient(quick), quick ? 1 : 7];
  return [
    ...await measureBesideValkey(client, rounds),
    internal(await measureGuarded(client, rounds)),
  ];
};

async function measureBesideValkey(client: PlainClient, rounds: number) {
  const peer = valkeyName();
  await using weft = await startRespNode();
  await using valkey = await startValkey();
  await using onDeno = await startRespNode(sourceCommand());
  const targets = [
    targetOf("Weft", weft),
    targetOf(peer, valkey),
    targetOf("Weft on Deno", onDeno),
  ];
  const figures: Figure[] = [];
  for (const [index, { target, ...sizes }] of CASES.entries()) {
    if (sizes.valueBytes !== CASES[index - 1]?.valueBytes) {
      for (const one of targets) await client.fill(one, sizes.valueBytes);
    }
    for (const command of ["SET", "GET"] as const) {
      const load = { ...sizes, command };
      const scores = await race(rounds, targets.map((one) => client.contender(one, load)));
      const [ours, theirs, deno] = scores;
      const label = describeLoad(load);
      figures.push(atLeast(target, label, ...ratioByCpu(ours, theirs)));
      figures.push(internal(reported(label, ...ratioByCpu(deno, theirs))));
    }
  }
  return figures;
}

async function measureGuarded(client: PlainClient, rounds: number): Promise<Figure> {
  const httpPort = await freePort();
  await using guarded = await startRespNode(
    ["env", `WEFT_ADMIN_SECRET=${SECRET}`, ...weftCommand()],
    ["--http-port", `${httpPort}`],
  );
  await using open = await startRespNode();
  const targets = [
    { ...targetOf("With secrets and metrics", guarded), secret: SECRET },
    targetOf("Without", open),
  ];
  const load: PlainLoad = { ...CASES[0], command: "SET" };
  for (const one of targets) await client.fill(one, load.valueBytes);
  const headers = { authorization: `Bearer ${SECRET}` };
  const scrape = () =>
    fetch(`http://127.0.0.1:${httpPort}/metrics`, { headers }).then((reply) => reply.text());
  const scraper = setInterval(scrape, 1000);
  try {
    const [ours, theirs] = await race(rounds, targets.map((one) => client.contender(one, load)));
    return atLeast(0.95, describeLoad(load), ...ratioByCpu(ours, theirs));
  } finally {
    clearInterval(scraper);
  }
}

function targetOf(name: string, server: Server): RespTarget {
  return { name, port: server.port, servers: [server] };
}
