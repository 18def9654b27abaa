/** A node's end of its channel to the supervisor, through which it also reaches its siblings. */
import type { Socket } from "node:net";
import process from "node:process";
import { THIS_RELEASE } from "../../../protocol/release.ts";
import type { ServerFacts, SiblingQuery, Siblings } from "../../frontend/siblings.ts";
import { Exit, Failure } from "../base/failure.ts";
import { endWithParent } from "../server/child_process.ts";
import type { JointStop } from "../server/node_stop.ts";
import type { ServerSetup } from "../server/setup.ts";
import { onStopSignals, type StopSignal } from "../server/shutdown.ts";
import type { Assignment, NodeMessage, SharedPort, SupervisorMessage } from "./messages.ts";

export function isSupervised(): boolean {
  return process.env.WEFT_PARENT === "serve" && process.send !== undefined;
}

/** It fails only once the supervisor has gone, which ends this process. */
function send(message: NodeMessage): void {
  process.send?.(message, undefined, undefined, () => {});
}

export class SupervisorLink implements Siblings, JointStop {
  readonly setup: ServerSetup;
  readonly addresses: string[];
  readonly serial: number;
  readonly server: ServerFacts;
  readonly #acceptors = new Map<SharedPort, (socket: Socket) => void>();
  readonly #answerers = new Map<string, (question: unknown) => unknown>();
  readonly #asked = new Map<number, (answers: unknown[]) => void>();
  #lastId = 0;
  #stop: (signal: StopSignal) => void = () => {};
  #goOn = () => {};

  static open(): Promise<SupervisorLink> {
    endWithParent();
    onStopSignals((signal) => send({ type: "signalled", signal }));
    return new Promise((resolve) => {
      process.once("message", ({ assignment }: { assignment: Assignment }) => {
        resolve(new SupervisorLink(assignment));
      });
      send({ type: "loaded", version: THIS_RELEASE.version });
    });
  }

  private constructor({ setup, addresses, serial, server }: Assignment) {
    this.setup = setup;
    this.addresses = addresses;
    this.serial = serial;
    this.server = server;
    process.on("message", (message, socket) => {
      this.#heard(message as SupervisorMessage, socket as Socket | undefined);
    });
  }

  takeConnections(port: SharedPort, accept: (socket: Socket) => void): void {
    this.#acceptors.set(port, accept);
  }

  /** From now on it is also asked its siblings' questions. */
  takeStopOrders(stop: (signal: StopSignal) => void): void {
    this.#stop = stop;
    send({ type: "started" });
  }

  announceOpen(): void {
    send({ type: "open" });
  }

  /** The supervisor ends this process, and says why once however many nodes fail alike. */
  fail(error: Error): void {
    const exitCode = error instanceof Failure ? error.exitCode : Exit.Cluster;
    send({ type: "failed", message: error.message, exitCode });
  }

  awaitSiblings(): Promise<void> {
    send({ type: "waiting" });
    return new Promise((resolve) => this.#goOn = resolve);
  }

  ask<Question, Answer>(
    { name }: SiblingQuery<never, Question, Answer>,
    question: Question,
    done: (answers: Answer[]) => void,
  ): void {
    this.#asked.set(++this.#lastId, done as (answers: unknown[]) => void);
    send({ type: "ask", id: this.#lastId, name, question });
  }

  serve<Context>(context: Context, queries: SiblingQuery<Context, never, unknown>[]): void {
    for (const { name, answer } of queries) {
      this.#answerers.set(name, (question) => answer(context, question as never));
    }
  }

  #heard(message: SupervisorMessage, socket: Socket | undefined): void {
    switch (message.type) {
      case "connection":
        send({ type: "connection-taken" });
        // The socket is missing if this process has no descriptor left for it.
        if (!socket) return send({ type: "connection-closed" });
        socket.once("close", () => send({ type: "connection-closed" }));
        return this.#acceptors.get(message.port)?.(socket);
      case "question":
        return void Promise.resolve(this.#answerers.get(message.name)?.(message.question))
          .then((answer = null) => send({ type: "answer", id: message.id, answer }));
      case "answers":
        this.#asked.get(message.id)?.(message.answers);
        return void this.#asked.delete(message.id);
      case "stop":
        return this.#stop(message.signal);
      case "go-on":
        return this.#goOn();
    }
  }
}
