/** What a node answers for the Redis clients of the other nodes of its server. */
import type { FrontendContext } from "../../session.ts";
import { sharedStateOf } from "../client/shared_state.ts";
import { CLIENT_QUERIES } from "./client_list.ts";
import { CHANGE_SETTINGS } from "./config.ts";
import { nodeQuery } from "./every_node.ts";
import { INFO_QUERIES } from "./info.ts";
import { hasOwnMonitors, MONITOR_QUERIES, RELAY_COMMANDS } from "./monitor.ts";
import { PAUSE_QUERIES } from "./pause.ts";
import { SLOW_QUERIES } from "./slow_commands.ts";

/** What a node that has restarted has missed. */
const CATCH_UP = nodeQuery("catch-up", (context, _: null) => ({
  settings: sharedStateOf(context).changedSettings,
  isMonitored: hasOwnMonitors(context),
}));

/** Calls back once this node is fit to take Redis clients. */
export function joinRespSiblings(context: FrontendContext, done: () => void): void {
  const { siblings } = context;
  if (siblings === undefined) return done();
  siblings.serve(context, [
    CATCH_UP,
    CHANGE_SETTINGS,
    ...CLIENT_QUERIES,
    ...INFO_QUERIES,
    ...MONITOR_QUERIES,
    ...PAUSE_QUERIES,
    ...SLOW_QUERIES,
  ]);
  siblings.ask(CATCH_UP, null, (answers) => {
    // What this node has been told meanwhile is newer.
    const told = { ...sharedStateOf(context).changedSettings };
    for (const { settings, isMonitored } of answers) {
      CHANGE_SETTINGS.answer(context, { ...settings, ...told });
      if (isMonitored) RELAY_COMMANDS.answer(context, null);
    }
    done();
  });
}
