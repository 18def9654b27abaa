/**
 * Administration requests, through any node or coordinator. Each has a connection of its own, so
 * there is nothing to close, and none is ever sent twice.
 */
import { clearTimeout, setTimeout } from "node:timers";
import type {
  AdminCommand,
  AdminCommands,
  AdminReply,
  AdminRequest,
  AdminResult,
  ClusterStatus,
} from "../../protocol/admin.ts";
import {
  addVersions,
  completeFailure,
  lacksVersions,
  type Members,
  outcomeOf,
} from "../../protocol/first_release.ts";
import { Opcode, readJson } from "../../protocol/x253.ts";
import { Connection, expectReply } from "./connection.ts";
import { type Credentials, credentialsOf } from "./credentials.ts";
import { type ErrorCode, NotAppliedError, OutcomeUnknownError } from "./errors.ts";
import { ADDRESS, check, checkOptions, SECURITY_OPTIONS, type SecurityOptions } from "./options.ts";

const HANDSHAKE_MS = 3000;

export class Admin {
  readonly #server: string;
  readonly #credentials: Credentials;

  constructor(server: string, options: SecurityOptions = {}) {
    check("server", server, ADDRESS);
    checkOptions(options, SECURITY_OPTIONS);
    this.#credentials = credentialsOf(options);
    this.#server = server;
  }

  /** A request that the cluster finds wrong fails with the code `invalid`. */
  send<C extends AdminCommand>(
    command: C,
    parameters: AdminCommands[C][0],
    { timeoutMs = 30_000 } = {},
  ): Promise<AdminResult<C>> {
    return new Promise((resolve, reject) => {
      const request = { command, ...parameters } as AdminRequest;
      let exposed = false;
      const finish = () => {
        clearTimeout(timer);
        connection.close();
      };
      const fail = (code: ErrorCode, reason: string) => {
        finish();
        reject(new (exposed ? OutcomeUnknownError : NotAppliedError)(code, reason));
      };
      const broke = (cause: string, isDenied: boolean) => {
        exposed &&= !isDenied;
        if (isDenied) fail("denied", `access is denied (${this.#server}: ${cause})`);
        else fail("unreachable", `cannot reach a server (${this.#server}: ${cause})`);
      };
      const replied = (reply: AdminReply) => {
        if (reply.ok && command === "status" && lacksVersions(reply.result as ClusterStatus)) {
          return completeFromMap(reply.result as ClusterStatus);
        }
        finish();
        if (reply.ok) return resolve(reply.result as AdminResult<C>);
        exposed &&= outcomeOf(reply) !== "not-applied";
        const { blame, message } = completeFailure(request, reply);
        fail(blame === "usage" ? "invalid" : "unavailable", message);
      };
      const completeFromMap = (status: ClusterStatus) => {
        const lengthAt = connection.begin(Opcode.SendMap, (opcode, body) => {
          expectReply(Opcode.Map, opcode, body);
          const map = body.done ? null : readJson<Members>(body);
          replied({ ok: true, result: addVersions(status, map) });
        });
        connection.out.u32(0);
        connection.out.endLength(lengthAt);
        connection.flush();
      };

      const connection = new Connection(this.#server, this.#credentials, { heard() {}, broke });
      const giveUp = () => connection.giveUp();
      let timer = setTimeout(giveUp, Math.min(HANDSHAKE_MS, timeoutMs));
      connection.hello(() => {
        clearTimeout(timer);
        if (timeoutMs !== Infinity) timer = setTimeout(giveUp, timeoutMs);
        const lengthAt = connection.begin(Opcode.Admin, (opcode, body) => {
          expectReply(Opcode.AdminReply, opcode, body);
          replied(readJson<AdminReply>(body));
        });
        connection.out.raw(new TextEncoder().encode(JSON.stringify(request)));
        connection.out.endLength(lengthAt);
        connection.flush();
        exposed = command !== "status";
      });
      connection.flush();
    });
  }
}
