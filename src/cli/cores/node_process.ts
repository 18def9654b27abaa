/** One run of one node, as its supervisor sees it. */
import type { ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import process from "node:process";
import { describeEnd, isRunning, startChild } from "../server/child_process.ts";
import type { Assignment, NodeMessage, SupervisorMessage } from "./messages.ts";

export interface NodeProcessOwner {
  heard(node: NodeProcess, message: NodeMessage): void;
  /** Called once. `how` is for a log line. */
  ended(node: NodeProcess, exitCode: number | null, how: string): void;
}

export class NodeProcess {
  readonly assignment: Assignment;
  /** It answers questions, and can be told to stop. */
  isStarted = false;
  readonly #child: ChildProcess;
  #isKilled = false;

  constructor(assignment: Assignment, owner: NodeProcessOwner) {
    this.assignment = assignment;
    // The port is only for people who list processes: the assignment has every setting.
    const child = this.#child = startChild(["serve", "--port", `${assignment.setup.port}`], {
      parent: "serve",
      variables: process.env,
      stderr: "inherit",
    });
    child.on("message", (message: NodeMessage) => {
      if (this.#isKilled || !isRunning(child)) return;
      if (message.type === "started") this.isStarted = true;
      owner.heard(this, message);
    });
    child.on("exit", (code, signal) => owner.ended(this, code, describeEnd(code, signal)));
    child.on("error", ({ message }) => {
      if (child.pid === undefined) owner.ended(this, null, message);
    });
  }

  get address(): string {
    return this.assignment.setup.address;
  }

  /** It fails only if the process has ended, which its owner hears anyway. */
  send(message: SupervisorMessage, socket?: Socket): void {
    if (this.#child.connected) this.#child.send(message, socket, () => {});
  }

  kill(): void {
    this.#isKilled = true;
    this.#child.kill("SIGKILL");
  }
}
