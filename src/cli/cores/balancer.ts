/**
 * Hands each connection to the shared ports to the node that has the fewest. The socket itself is
 * passed on, so the supervisor has no part in any request.
 */
import type { Socket } from "node:net";
import type { SharedPort } from "./messages.ts";
import type { NodeProcess } from "./node_process.ts";

/** Connections beyond these are closed unanswered. */
const WAITING_MAX = 4096;
/** Beyond a node's limit on clients: those in a TLS handshake, and those being told of the limit. */
const SPARE_SOCKETS = 1024;
/** A node that takes longer over a connection is passed over until it has taken it. */
const TAKE_MS = 250;
/** The same while all the others are full, and would turn the client away. */
const LAST_RESORT_MS = 5000;

type Taker = Pick<NodeProcess, "send">;

interface TakerLoad {
  connections: number;
  /** One at a time, so that a node that hangs holds up one client. */
  passing: { socket: Socket; timer: ReturnType<typeof setInterval>; waitedMs: number } | null;
}

export class Balancer {
  readonly #connectionsMax: number;
  /** The one that was given a connection last comes last, so that equals take turns. */
  readonly #loads = new Map<Taker, TakerLoad>();
  readonly #waiting: { socket: Socket; port: SharedPort }[] = [];

  /** `connectionsMax` is each node's. */
  constructor(connectionsMax: number) {
    this.#connectionsMax = connectionsMax;
  }

  add(node: Taker): void {
    this.#loads.set(node, { connections: 0, passing: null });
    this.#pass();
  }

  remove(node: Taker): void {
    const passing = this.#loads.get(node)?.passing;
    clearInterval(passing?.timer);
    passing?.socket.destroy();
    this.#loads.delete(node);
    this.#pass();
  }

  /** Nothing may have been read from the socket. */
  accept(socket: Socket, port: SharedPort): void {
    socket.on("error", () => {});
    if (this.#waiting.length >= WAITING_MAX) return void socket.destroy();
    this.#waiting.push({ socket, port });
    this.#pass();
  }

  taken(node: Taker): void {
    const load = this.#loads.get(node);
    if (load === undefined) return;
    clearInterval(load.passing?.timer);
    load.passing = null;
    this.#pass();
  }

  closed(node: Taker): void {
    const load = this.#loads.get(node);
    if (load !== undefined) load.connections--;
    this.#pass();
  }

  #pass(): void {
    while (this.#waiting.length > 0) {
      const prompt = this.#able(this.#connectionsMax, TAKE_MS);
      const able = prompt.length > 0
        ? prompt
        : this.#able(this.#connectionsMax + SPARE_SOCKETS, LAST_RESORT_MS);
      const fewest = Math.min(...able.map(([, { connections }]) => connections));
      const chosen = able.find(([, load]) => load.connections === fewest && load.passing === null);
      if (chosen === undefined) return;
      this.#passTo(...chosen);
    }
  }

  #able(connectionsMax: number, patienceMs: number): [Taker, TakerLoad][] {
    return [...this.#loads].filter(([, { connections, passing }]) =>
      connections < connectionsMax && (passing?.waitedMs ?? 0) < patienceMs
    );
  }

  #passTo(node: Taker, load: TakerLoad): void {
    const { socket, port } = this.#waiting.shift()!;
    const timer = setInterval(() => {
      passing.waitedMs += TAKE_MS;
      this.#pass();
    }, TAKE_MS);
    const passing = { socket, timer, waitedMs: 0 };
    load.passing = passing;
    load.connections++;
    this.#loads.delete(node);
    this.#loads.set(node, load);
    node.send({ type: "connection", port }, socket);
  }
}
