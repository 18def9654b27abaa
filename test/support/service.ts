import { TrafficMeter } from "../../src/node/traffic/meter.ts";

/** For a stand-in for a node, which takes operations one at a time. */
export function submitting(submit) {
  return {
    traffic: new TrafficMeter({ nowMs: 0, wallMs: 0, counts: {} }),
    submit,
    submitBatch(batch) {
      const { operations } = batch;
      while (batch.start < batch.end && batch.admit(operations[batch.start])) {
        submit(operations[batch.start++]);
      }
    },
  };
}
