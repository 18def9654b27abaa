/** A Redis connection that is told of each reply and push as it comes, so that many can run at once. */
import { Buffer } from "node:buffer";
import { SimClient } from "../../resp/sim_client.ts";
import type { Cluster } from "../cluster.ts";

/** A value in the form that `Wire` gives, and where it ends. Null if it is not whole yet. */
function parse(text: string, at: number) {
  const lineEnd = text.indexOf("\r\n", at);
  if (lineEnd < 0) return null;
  const [type, length] = [text[at], Number(text.slice(at + 1, lineEnd))];
  let end = lineEnd + 2;
  if (!"$=*%~>".includes(type) || length < 0) return { value: text.slice(at, lineEnd), end };
  if ("$=".includes(type)) {
    const value = type + text.slice(end, end += length);
    return end + 2 > text.length ? null : { value, end: end + 2 };
  }
  const value = [type];
  for (let left = type === "%" ? 2 * length : length; left > 0; left--) {
    const item = parse(text, end);
    if (item === null) return null;
    value.push(item.value);
    end = item.end;
  }
  return { value, end };
}

export class LiveClient extends SimClient {
  readonly process;
  /** Takes every push. */
  onPush = (_push: string[]) => {};
  readonly #answers: ((reply) => void)[] = [];
  #text = "";
  #unsent = "";

  /** It speaks RESP3. */
  constructor(cluster: Cluster, via: string) {
    super(cluster, { via });
    this.process = cluster.nodes.get(via)!;
    this.ask(["HELLO", 3]);
  }

  get isAlive(): boolean {
    return this.process.state !== "crashed" && !this.ended;
  }

  get unanswered(): number {
    return this.#answers.length;
  }

  /** A subscription's confirmation is both a push and its answer. */
  ask(words: unknown[], answer = (_reply) => {}): void {
    this.#answers.push(answer);
    this.start(words);
  }

  /** A process that resumes runs what it has missed in any order, which a socket's bytes must not follow. */
  override send(text: string) {
    this.#unsent += text;
    this.process.after(0, () => {
      const bytes = Buffer.from(this.#unsent, "latin1");
      this.#unsent = "";
      if (bytes.length > 0) this.session.received(bytes);
    });
    return this;
  }

  /** The client goes away. */
  leave(): void {
    this.ended = true;
    this.process.after(0, () => this.session.closed());
  }

  override write(bytes: Uint8Array): void {
    if (this.ended) return;
    this.#text += Buffer.from(bytes).toString("latin1");
    for (let next; (next = parse(this.#text, 0)) !== null;) {
      const { value, end } = next;
      this.#text = this.#text.slice(end);
      if (value[0] === ">" && value[1].endsWith("message")) {
        this.onPush(value.slice(1).map((item) => item.slice(1)));
      } else this.#answers.shift()!(value);
    }
  }
}
