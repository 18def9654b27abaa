/** `weft ready`: a health check for images that have no curl. */
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { get as getSecurely } from "node:https";
import { text } from "node:stream/consumers";
import { Command } from "commander";
import { splitAddress } from "../base/address.ts";
import { credentialsOf } from "../client/credentials.ts";
import { outgoingTls, withoutRuntimeAdvice } from "../io/net/tls.ts";
import { Exit, Failure } from "./base/failure.ts";
import { print } from "./base/output.ts";
import { address, type SecurityFlags, securityOf, withSecurityOptions } from "./common/cluster.ts";

/** Longer than the server waits for its coordinator. */
const TIMEOUT_MS = 4000;

export function readyCommand(): Command {
  return withSecurityOptions(new Command("ready"))
    .description("ask one server whether it is ready for clients")
    .argument("<host:port>", "its --http-port", address)
    .addHelpText(
      "after",
      `
Asks for /readyz/node, which needs no secret. Exits 0 if the server is ready, 1 with the reason if it
is not, and 3 if it does not answer.

Examples:
  weft ready 127.0.0.1:9100`,
    )
    .action(async (server: string, flags: SecurityFlags) => {
      const { code, body } = await ask(server, flags);
      if (code === 200) return print("ready");
      if (code === 503) throw new Failure(body.trim(), Exit.CheckFailed);
      const cause = `${server} answers with HTTP status ${code}`;
      throw new Failure(`${cause}; give the --http-port of Weft 0.2.0 or later`, Exit.Cluster);
    });
}

async function ask(server: string, flags: SecurityFlags): Promise<{ code?: number; body: string }> {
  const { host, port } = splitAddress(server)!;
  const { tls } = credentialsOf(securityOf(flags));
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const options = { host, port, path: "/readyz/node", agent: false, signal };
  const request = tls
    ? getSecurely({ ...options, ...outgoingTls(tls.servername || host, tls) })
    : get(options);
  try {
    const [response] = await once(request, "response") as [IncomingMessage];
    return { code: response.statusCode, body: await text(response) };
  } catch (error) {
    const cause = signal.aborted ? "timed out" : withoutRuntimeAdvice((error as Error).message);
    const fix = "check that it runs, with that --http-port";
    throw new Failure(`no HTTP answer from ${server} (${cause}); ${fix}`, Exit.Cluster);
  }
}
