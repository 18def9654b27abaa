/** Puts one node's question to the others, and gathers their answers. */
import type { NodeProcess } from "./node_process.ts";

const ANSWER_MS = 2000;
/** A node that owes this many answers is asked no more. */
const UNANSWERED_MAX = 1024;

type Answerer = Pick<NodeProcess, "send">;

interface OpenQuestion {
  askedAtMs: number;
  answered(answer: unknown): void;
}

export class Questions {
  /** By node, the oldest first. */
  readonly #unanswered = new Map<Answerer, Map<number, OpenQuestion>>();
  #lastId = 0;

  /** A node that is late already gets the question too, since it may be an order, but is not awaited. */
  async ask(nodes: Answerer[], name: string, question: unknown): Promise<unknown[]> {
    const id = ++this.#lastId;
    const answers = nodes.map((): unknown => null);
    const awaited = nodes.map((node, index) => {
      const open = this.#unanswered.get(node) ?? new Map<number, OpenQuestion>();
      this.#unanswered.set(node, open);
      if (open.size >= UNANSWERED_MAX) return;
      const isLate = this.silenceMs(node) > ANSWER_MS;
      const answering = new Promise((answered) =>
        open.set(id, { askedAtMs: performance.now(), answered })
      ).then((answer) => answers[index] = answer);
      node.send({ type: "question", id, name, question });
      return isLate ? undefined : answering;
    });
    let timer: ReturnType<typeof setTimeout> | undefined;
    const late = new Promise((resolve) => timer = setTimeout(resolve, ANSWER_MS + 1));
    await Promise.race([Promise.all(awaited), late]);
    clearTimeout(timer);
    return answers.filter((answer) => answer !== null);
  }

  answered(node: Answerer, id: number, answer: unknown): void {
    const open = this.#unanswered.get(node);
    open?.get(id)?.answered(answer);
    open?.delete(id);
  }

  forget(node: Answerer): void {
    for (const { answered } of this.#unanswered.get(node)?.values() ?? []) answered(null);
    this.#unanswered.delete(node);
  }

  /** For how long it has owed an answer. */
  silenceMs(node: Answerer): number {
    const [oldest] = this.#unanswered.get(node)?.values() ?? [];
    return oldest === undefined ? 0 : performance.now() - oldest.askedAtMs;
  }
}
