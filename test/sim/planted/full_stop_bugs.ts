/** A whole cluster that is sent SIGTERM keeps its roles where they are. */
import { type Bug } from "./plant.ts";

export const FULL_STOP_BUGS: Bug[] = [
  {
    rule: "no role moves while all nodes stop",
    file: "coordinator/coordinator.ts",
    text: "mayMove = !isStopping && ",
    replacement: "mayMove = ",
    caughtBy: "leaves the others' copies on disk",
  },
  {
    rule: "the nodes that exit first are not failed over",
    file: "coordinator/coordinator.ts",
    text: "nowMs >= failoverWaitsUntilMs && ",
    replacement: "",
    caughtBy: "leaves the others' copies on disk",
  },
  {
    rule: "what a full stop has put off is done when it ends",
    file: "coordinator/coordinator.ts",
    text: "if (isStopping) this.#redraftBy(movesWaitUntilMs);",
    replacement: "if (isStopping) {}",
    caughtBy: "if the last node drained stays",
  },
  {
    rule: "moves wait as soon as a second machine is leaving",
    file: "coordinator/nodes/full_stop.ts",
    text: "nowMs + NEXT_SIGNAL_MS",
    replacement: "0",
    caughtBy: "leaves the others' copies on disk",
  },
];
