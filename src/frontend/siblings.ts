/**
 * The other nodes of a `weft serve --cores N`. A client reaches any one of them through the ports that
 * they share, so what it asks about the server has to be asked of them all.
 */

/** Both the question and its answer travel as JSON. */
export interface SiblingQuery<Context, Question, Answer> {
  readonly name: string;
  answer(context: Context, question: Question): Answer | Promise<Answer>;
}

export interface Siblings {
  /** The server's nodes, this one too. */
  readonly nodeCount: number;
  /** No other process that this server starts has the same. */
  readonly serial: number;
  /** The whole server's. */
  readonly server: { pid: number; maxMemoryBytes: number };
  /** Calls back once, within seconds. A node that is down or hangs has no answer in the list. */
  ask<Question, Answer>(
    query: SiblingQuery<never, Question, Answer>,
    question: Question,
    done: (answers: Answer[]) => void,
  ): void;
  /** From now on this node answers the queries, from `context`. */
  serve<Context>(context: Context, queries: SiblingQuery<Context, never, unknown>[]): void;
}
