/** The Python and Ruby applications of this folder, each in processes of its own. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { until } from "../../bench/cluster.ts";

/** Debian's packages are installed for these, whatever comes first on the path. */
export const PYTHON = "/usr/bin/python3";
export const RUBY = "/usr/bin/ruby";

const FOLDER = fileURLToPath(new URL(".", import.meta.url));
const LIFETIME_SECONDS = 600;

export class Program {
  /** Standard output and error. */
  output = "";
  readonly #child;
  readonly #exited: Promise<number | null>;

  /** `line` is split at spaces. The application finds its server in `REDIS_URL`. */
  constructor(line: string, port: number, variables = {}) {
    const env = {
      ...process.env,
      REDIS_URL: `redis://127.0.0.1:${port}`,
      PYTHONDONTWRITEBYTECODE: "1",
      PYTHONUNBUFFERED: "1",
      ...variables,
    };
    // Workers fork, so `timeout` gives each a process group. If a test crashes, Deno kills only that
    // parent, and `setpriv` passes it on.
    const args = `--signal=KILL ${LIFETIME_SECONDS} setpriv --pdeathsig KILL ${line}`.split(" ");
    this.#child = spawn("timeout", args, { cwd: FOLDER, env });
    for (const stream of [this.#child.stdout, this.#child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => this.output += text);
    }
    this.#child.stdin.on("error", () => {});
    this.#exited = once(this.#child, "close").then(([code]) => code);
  }

  async printed(text: string): Promise<void> {
    const isThere = () => this.output.includes(text);
    await until(() => `"${text}" in ${this.output}`, () => isThere() || !this.#isRunning);
    assert(isThere(), this.output);
  }

  /** Closes its input, and waits for it to exit with 0. A failure shows the workers' output too. */
  async succeeds(...workers: Program[]): Promise<void> {
    this.#child.stdin.end();
    const code = await this.#exited;
    assert.equal(
      code,
      0,
      [this, ...workers].map(({ output }) => output.slice(-8000)).join("---\n"),
    );
  }

  get #isRunning(): boolean {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    // Until `timeout` has made its group, it is the only process.
    for (const target of this.#isRunning ? [this.#child.pid, -this.#child.pid] : []) {
      try {
        process.kill(target, "SIGKILL");
      } catch (error) {
        if (error.code !== "ESRCH") throw error;
      }
    }
    await this.#exited;
  }
}

export async function useSidekiq(port: number): Promise<void> {
  await using worker = new Program(
    `${RUBY} /usr/bin/sidekiq -r ./sidekiq_app.rb -q critical -q default`,
    port,
  );
  await using client = new Program(`${RUBY} sidekiq_client.rb`, port);
  await client.succeeds(worker);
  await worker.succeeds();
  assert.doesNotMatch(worker.output, /Redis::|ERROR/);
}

export async function useRq(port: number, onePartitionDb: number): Promise<void> {
  const line = `${PYTHON} /usr/bin/rq worker --url redis://127.0.0.1:${port} --with-scheduler`;
  await using worker = new Program(`${line} --name first high default`, port);
  await using client = new Program(`${PYTHON} rq_client.py ${onePartitionDb}`, port);
  await client.succeeds(worker);
  await worker.succeeds();
  assert.doesNotMatch(worker.output, /redis\.exceptions|CLIENT/);
}

export async function useDjangoRedis(port: number): Promise<void> {
  await using client = new Program(`${PYTHON} django_cache.py`, port);
  await client.succeeds();
}

export async function useRedisPyLock(port: number): Promise<void> {
  await using client = new Program(`${PYTHON} redis_py_lock.py`, port);
  await client.succeeds();
}
