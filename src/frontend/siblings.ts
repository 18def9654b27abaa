/**
 * The other nodes of a `weft serve --cores N`. A client reaches any one of them through the ports that
 * they share, so what it asks about the server has to be asked of them all.
 */

/** Both the question and its answer travel as JSON. */
export interface SiblingQuery<Context, Question, Answer> {
  readonly name: string;
  answer(context: Context, question: Question): Answer | Promise<Answer>;
}

/** What clients are told of the server as a whole. */
export interface ServerFacts {
  pid: number;
  startedAtMs: number;
  maxMemoryBytes: number;
}

export interface Siblings {
  /** Of the server's nodes, this one too. */
  readonly addresses: string[];
  /** No other process that this server starts has the same. */
  readonly serial: number;
  readonly server: ServerFacts;
  /** Calls back once, within seconds. A node that is down or hangs has no answer in the list. */
  ask<Question, Answer>(
    query: SiblingQuery<never, Question, Answer>,
    question: Question,
    done: (answers: Answer[]) => void,
  ): void;
  /** From now on this node answers the queries, from `context`. */
  serve<Context>(context: Context, queries: SiblingQuery<Context, never, unknown>[]): void;
}

/** Ids that count up from here, on each node, do not repeat in the server. */
export function firstIdOf(siblings: Siblings | undefined): number {
  return (siblings?.serial ?? 0) * 10 ** 10;
}

type Counts = { [name: string]: number | Counts };

/** Adds several nodes' figures, name by name. */
export function sumOf<T extends Counts>(all: T[]): T {
  const sum: Counts = {};
  for (const [name, value] of all.flatMap((counts) => Object.entries(counts))) {
    sum[name] = typeof value === "object"
      ? sumOf([sum[name] as Counts ?? {}, value])
      : (sum[name] as number ?? 0) + value;
  }
  return sum as T;
}
