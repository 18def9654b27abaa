/** `weft coordinator`: keeps the map, on its own or with others through etcd. */
import { Command } from "commander";
import type { BackEnd } from "../io/map_store/mod.ts";
import { coordinatorStop, DrainWatchingCoordinator } from "./server/coordinator_stop.ts";
import { openMapStore } from "./server/map_store.ts";
import { ServerProcess } from "./server/process.ts";
import { type Flags, readSetup } from "./server/setup.ts";
import { stopOnSignals } from "./server/shutdown.ts";
import { addSettings } from "./settings/sources.ts";
import { usage } from "./settings/user_file.ts";

export function coordinatorCommand(): Command {
  const command = new Command("coordinator")
    .description("run a coordinator, which places roles and decides failovers");
  return addSettings(command, "coordinator").addHelpText(
    "after",
    `
Traffic goes on while no coordinator runs; failover and administration wait.

SIGTERM exits once no node is handing its roles over, and SIGINT at once. SIGHUP is ignored.

Examples:
  weft coordinator --data-dir /var/lib/weft
  weft coordinator --etcd http://127.0.0.1:2379`,
  ).action(async (flags: Flags) => {
    const { setup, log } = await readSetup("coordinator", flags);
    const server = new ServerProcess(setup, log);
    const { settings, host } = server;
    if (settings.etcd !== undefined && settings.dataDir !== undefined) {
      throw usage("the map is kept in --etcd or in --data-dir; give only one");
    }
    await server.listenForX253(() => {
      const greeting = coordinator.greeting();
      return "coordinators" in greeting
        ? greeting.coordinators.find((to) => to !== server.address)
        : undefined;
    });
    const { coordinator, store } = await createCoordinator(server, false);
    await server.serve(coordinator, null);
    host.start({ node: null, coordinator });
    stopOnSignals(log, coordinatorStop(server, coordinator, store));
    log.write("info", `coordinator ${server.address} is listening`);
    await server.openWhen(() => settings.etcd !== undefined || coordinator.map !== null);
  });
}

export async function createCoordinator(
  server: ServerProcess,
  embedded: boolean,
): Promise<{ coordinator: DrainWatchingCoordinator; store: BackEnd }> {
  const store = await openMapStore(server);
  const coordinator = new DrainWatchingCoordinator(
    server.host.env,
    { address: server.address, embedded },
    store,
  );
  store.start(coordinator);
  return { coordinator, store };
}
