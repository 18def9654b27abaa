/** One Celery worker with two processes serves the client of the features, and then the workload. */
import assert from "node:assert/strict";
import { until } from "../../bench/cluster.ts";
import { Program, PYTHON } from "./programs.ts";
import type { Workload } from "./workload.ts";

/** The list that holds the tasks of the default queue. */
export const CELERY_QUEUE = "celery";

const CONNECTION_TROUBLE = /redis\.exceptions|Connection to broker lost|CRITICAL/;

export function startCeleryWorker(port: number): Program {
  const options = "--concurrency 2 --hostname first@test --queues celery,mail";
  return new Program(`${PYTHON} -m celery --app celery_app worker ${options}`, port);
}

export async function useCelery(port: number, worker: Program): Promise<void> {
  await using client = new Program(`${PYTHON} celery_client.py`, port);
  await client.succeeds(worker);
  assert.doesNotMatch(worker.output, CONNECTION_TROUBLE);
}

export function startCeleryWorkload(port: number, worker: Program): Workload {
  const client = new Program(`${PYTHON} celery_workload.py`, port);
  return {
    underWay: () => client.printed("under way"),
    async finish() {
      await client.succeeds(worker);
      const sent = Number(/sent (\d+)/.exec(client.output)[1]);
      const ran = () => worker.output.match(/(?<=ran )\d+(?=;)/g).map(Number).sort((a, b) => a - b);
      await until("the worker's output", () => ran().length >= sent);
      assert.deepEqual(ran(), Array.from({ length: sent }, (_, number) => number));
      assert.doesNotMatch(worker.output, CONNECTION_TROUBLE);
    },
    [Symbol.asyncDispose]: () => client[Symbol.asyncDispose](),
  };
}
