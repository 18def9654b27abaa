// Usage: node bullmq_load.mjs PORT JOBS. Adds and processes that many jobs twice, and prints the
// jobs a second of the second pass, by when its own code is compiled.
import assert from "node:assert/strict";
import process from "node:process";
import { Queue, Worker } from "bullmq";

const IN_FLIGHT = 50;
const DATA = { to: "user@example.com", text: "x".repeat(100) };

const [port, jobs] = process.argv.slice(2).map(Number);
const options = { connection: { host: "127.0.0.1", port }, prefix: "{bull}" };
const queue = new Queue("bench", { ...options, defaultJobOptions: { removeOnComplete: 1000 } });
const worker = new Worker("bench", (job) => job.data.text.length, {
  ...options,
  concurrency: IN_FLIGHT,
});
for (const part of [queue, worker]) part.on("error", assert.ifError);
worker.on("failed", (_, error) => assert.ifError(error));

async function pass() {
  const startMs = performance.now();
  let [added, completed] = [0, 0];
  const allCompleted = new Promise((resolve) => {
    worker.removeAllListeners("completed").on("completed", () => ++completed === jobs && resolve());
  });
  const produce = async () => {
    while (added++ < jobs) await queue.add("mail", DATA);
  };
  await Promise.all([allCompleted, ...Array.from({ length: IN_FLIGHT }, produce)]);
  return jobs * 1000 / (performance.now() - startMs);
}

await pass();
console.log(String(await pass()));
assert.equal(await queue.getJobCountByTypes("waiting", "active", "failed"), 0);
await Promise.all([worker.close(), queue.close()]);
