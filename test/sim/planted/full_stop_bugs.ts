/** A whole cluster that is sent SIGTERM keeps its roles where they are. */
import { type Bug } from "./plant.ts";

export const FULL_STOP_BUGS: Bug[] = [
  {
    rule: "no role moves while all nodes stop",
    file: "coordinator/coordinator.ts",
    text: "mayMove = !isStopping && ",
    replacement: "mayMove = ",
    caughtBy: "leaves every copy on disk",
  },
  {
    rule: "the nodes that exit first are not failed over",
    file: "coordinator/coordinator.ts",
    text: "else if (failOver(",
    replacement: "if (failOver(",
    caughtBy: "leaves every copy on disk",
  },
  {
    rule: "what a full stop has put off is done when it ends",
    file: "coordinator/coordinator.ts",
    text: "if (isStopping) this.#redraftBy(this.#fullStopEndsMs);",
    replacement: "if (isStopping) {}",
    caughtBy: "if the last node drained stays",
  },
];
