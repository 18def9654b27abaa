/** MONITOR: shows the commands that reach this node to the connections that may read their keyspace. */
import { OK, writeSimple } from "../../../protocol/resp_reply.ts";
import type { Words } from "../../../protocol/text_input.ts";
import { Access } from "../access.ts";
import type { RespClient } from "./client.ts";
import { local, type LocalCommand } from "./command.ts";
import { requireKnown } from "./inspection.ts";
import { sharedStateOf } from "./shared_state.ts";
import { MONITOR_LIMITS, quoted, shownWords } from "./stats/shown_words.ts";

export interface MonitorLine {
  /** A transaction's commands may be in different ones. */
  readonly keyspaceName: string;
  /** It lacks the time. */
  readonly text: string;
}

/** For the command that the client has just sent. */
export function monitorLine(client: RespClient, words: Words): MonitorLine {
  const shown = shownWords(client.commandName, words, MONITOR_LIMITS).map(quoted);
  const text = `[${client.keyspaceNumber} ${client.connection.remoteAddress}] ${shown.join(" ")}`;
  return { keyspaceName: client.keyspaceName, text };
}

export function showToMonitors({ context }: RespClient, lines: MonitorLine[]): void {
  const time = (context.wallMs() / 1000).toFixed(6);
  for (const { rights, pushes } of sharedStateOf(context).monitors) {
    for (const { keyspaceName, text } of lines) {
      if (rights.access(keyspaceName) === Access.None) continue;
      const out = pushes.begin();
      if (out === null) break;
      writeSimple(out, `${time} ${text}`);
      pushes.end();
    }
  }
}

export const MONITOR_COMMAND: LocalCommand = local("monitor", 1, (client) => {
  requireKnown(client);
  sharedStateOf(client.context).monitors.add(client);
  return OK;
}, { inMulti: "refused" });
