/** For the commands about the server, which may be several nodes behind one port. */
import type { RespReply } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import type { FrontendContext } from "../../session.ts";
import type { RespClient } from "../client/client.ts";
import type { LocalHandler } from "./command.ts";
import { RespJob, type Task, waitFor } from "./job.ts";

export interface NodeQuery<Question, Answer> {
  readonly name: string;
  answer(context: FrontendContext, question: Question): Answer;
}

export function nodeQuery<Question, Answer>(
  name: string,
  answer: (context: FrontendContext, question: Question) => Answer,
): NodeQuery<Question, Answer> {
  return { name, answer };
}

/** This node's answer comes first. The command's words may be gone afterwards, so read them before. */
export function* askEveryNode<Question, Answer>(
  { context }: RespClient,
  query: NodeQuery<Question, Answer>,
  question: Question,
): Task<Answer[]> {
  const { siblings } = context;
  const own = query.answer(context, question);
  if (siblings === undefined) return [own];
  return [own, ...yield* waitFor<Answer[]>((done) => siblings.ask(query, question, done))];
}

/** For a task that waits for nothing but `askEveryNode`. A node on its own answers at once. */
export function serverWide(
  task: (client: RespClient, words: Words) => Task<RespReply>,
): LocalHandler {
  return (client, words) =>
    client.context.siblings === undefined
      ? task(client, words).next().value as RespReply
      : new RespJob(client, task(client, words));
}
