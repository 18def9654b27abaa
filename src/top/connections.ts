/** Runs a survey over real connections, one to each node. */
import { clearTimeout, setTimeout } from "node:timers";
import { setTimeout as sleep } from "node:timers/promises";
import { Connection } from "../client/connection.ts";
import { type Credentials, credentialsOf } from "../client/credentials.ts";
import type { SecurityOptions } from "../client/options.ts";
import type { NodeAnswer, NodeQuestion, SurveyTask } from "./survey.ts";

const ANSWER_MS = 5000;

export async function runSurvey<T>(task: SurveyTask<T>, security: SecurityOptions): Promise<T> {
  const credentials = credentialsOf(security);
  const lines = new Map<string, NodeLine>();
  const ask = (question: NodeQuestion) => {
    const { address } = question;
    if (!lines.has(address)) lines.set(address, new NodeLine(address, credentials));
    return lines.get(address)!.ask(question);
  };
  try {
    for (let step = task.next();;) {
      if (step.done) return step.value;
      const { value } = step;
      step = task.next(
        await (Array.isArray(value) ? Promise.all(value.map(ask)) : sleep(value, [])),
      );
    }
  } finally {
    for (const line of lines.values()) line.close();
  }
}

/** Takes one question at a time. */
class NodeLine {
  #connection: Connection | null = null;
  /** Why the connection broke between questions. The next is told, as its sample has gone with it. */
  #broken: NodeAnswer | null = null;
  #settle: ((answer: NodeAnswer) => void) | null = null;

  constructor(readonly address: string, readonly credentials: Credentials) {}

  ask({ opcode, body }: NodeQuestion): Promise<NodeAnswer> {
    const broken = this.#broken;
    this.#broken = null;
    if (broken !== null) return Promise.resolve(broken);
    const connection = this.#connection ??= this.#connect();
    return new Promise((resolve) => {
      const timer = setTimeout(() => connection.giveUp(), ANSWER_MS);
      const settle = this.#settle = (answer: NodeAnswer) => {
        clearTimeout(timer);
        this.#settle = null;
        resolve(answer);
      };
      const lengthAt = connection.begin(
        opcode,
        (opcode, { bytes, at, end }) => settle({ opcode, body: bytes.subarray(at, end) }),
      );
      connection.out.raw(body);
      connection.out.endLength(lengthAt);
      connection.flush();
    });
  }

  close(): void {
    this.#connection?.close();
  }

  #connect(): Connection {
    return new Connection(this.address, this.credentials, {
      heard() {},
      broke: (cause, isDenied) => {
        this.#connection = null;
        if (this.#settle === null) this.#broken = { cause, isDenied };
        else this.#settle({ cause, isDenied });
      },
    });
  }
}
