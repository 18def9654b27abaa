/** MONITOR: shows the commands that reach this server to the connections that may read their keyspace. */
import { OK, writeSimple } from "../../../../protocol/resp_reply.ts";
import type { Words } from "../../../../protocol/text_input.ts";
import { Access } from "../../access.ts";
import type { FrontendContext } from "../../session.ts";
import type { RespClient } from "../client/client.ts";
import { type MonitorLine, type RemoteMonitors, sharedStateOf } from "../client/shared_state.ts";
import { MONITOR_LIMITS, quoted, shownWords } from "../stats/shown_words.ts";
import { local, type LocalCommand } from "./command.ts";
import { askEveryNode, nodeQuery, serverWide } from "./every_node.ts";
import { requireKnown } from "./inspection.ts";

export type { MonitorLine };

/** Lines beyond this are dropped while the other nodes have yet to take the last ones. */
const UNSENT_CHARACTERS_MAX = 4 * 1024 * 1024;
/** A connection becomes a monitor within this time of asking for the others' commands. */
const STARTING_MS = 5000;

/** For the command that the client has just sent. It lacks the time. */
export function monitorLine(client: RespClient, words: Words): MonitorLine {
  const shown = shownWords(client.commandName, words, MONITOR_LIMITS).map(quoted);
  const text = `[${client.keyspaceNumber} ${client.connection.remoteAddress}] ${shown.join(" ")}`;
  return { keyspaceName: client.keyspaceName, text };
}

export function showToMonitors({ context }: RespClient, lines: MonitorLine[]): void {
  const time = (context.wallMs() / 1000).toFixed(6);
  const timed = lines.map(({ keyspaceName, text }) => ({ keyspaceName, text: `${time} ${text}` }));
  for (const monitor of sharedStateOf(context).monitors) {
    if ("relay" in monitor) monitor.relay(timed);
    else show(monitor, timed);
  }
}

function show({ rights, pushes }: RespClient, lines: MonitorLine[]): void {
  for (const { keyspaceName, text } of lines) {
    if (rights.access(keyspaceName) === Access.None) continue;
    const out = pushes.begin();
    if (out === null) break;
    writeSimple(out, text);
    pushes.end();
  }
}

/** Sends this node's commands to its siblings, one batch at a time, until none has a monitor. */
class MonitorRelay implements RemoteMonitors {
  /** The latest MONITOR on any node of the server. */
  wantedAtMs = -Infinity;
  #unsent: MonitorLine[] = [];
  #unsentCharacters = 0;
  #isSending = false;

  constructor(readonly context: FrontendContext) {}

  relay(lines: MonitorLine[]): void {
    if (this.#unsentCharacters > UNSENT_CHARACTERS_MAX) return;
    for (const line of lines) {
      this.#unsent.push(line);
      this.#unsentCharacters += line.text.length;
    }
    if (!this.#isSending) this.#send();
  }

  #send(): void {
    const { context, context: { siblings, service } } = this;
    this.#isSending = this.#unsent.length > 0;
    if (!this.#isSending) return;
    this.#unsentCharacters = 0;
    const sentAtMs = service.nowMs;
    siblings?.ask(SHOW_COMMANDS, this.#unsent.splice(0), (areMonitored) => {
      const isUnwanted = areMonitored.filter((is) => !is).length === siblings.addresses.length - 1;
      const isStarting = sentAtMs - this.wantedAtMs < STARTING_MS;
      if (isUnwanted && !isStarting) sharedStateOf(context).monitors.delete(this);
      this.#send();
    });
  }
}

const relays = new WeakMap<FrontendContext, MonitorRelay>();

export function hasOwnMonitors(context: FrontendContext): boolean {
  return [...sharedStateOf(context).monitors].some((monitor) => !("relay" in monitor));
}

const SHOW_COMMANDS = nodeQuery("show-commands", (context, lines: MonitorLine[]) => {
  for (const monitor of sharedStateOf(context).monitors) {
    if (!("relay" in monitor)) show(monitor, lines);
  }
  return hasOwnMonitors(context);
});

export const RELAY_COMMANDS = nodeQuery("relay-commands", (context, _: null) => {
  if (context.siblings === undefined) return;
  const relay = relays.get(context) ?? new MonitorRelay(context);
  relays.set(context, relay);
  relay.wantedAtMs = context.service.nowMs;
  sharedStateOf(context).monitors.add(relay);
});

export const MONITOR_QUERIES = [SHOW_COMMANDS, RELAY_COMMANDS];

export const MONITOR_COMMAND: LocalCommand = local(
  "monitor",
  1,
  serverWide(function* (client) {
    requireKnown(client);
    yield* askEveryNode(client, RELAY_COMMANDS, null);
    sharedStateOf(client.context).monitors.add(client);
    return OK;
  }),
  { inMulti: "refused" },
);
