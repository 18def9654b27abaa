/** The frames that carry no operation. They are rare, so these make closures and strings freely. */
import type { AdminReply, AdminRequest } from "../../../protocol/admin.ts";
import { FormatError, type Reader, type Writer } from "../../../protocol/bytes.ts";
import {
  ErrorCode,
  Opcode,
  opcodeText,
  readJson,
  readText16,
  VERSION,
  writeError,
  writeHeader,
  writeJsonFrame,
  writeKeyRange,
  writeStats,
  writeWelcome,
} from "../../../protocol/x253.ts";
import { Access } from "../access.ts";
import { drainNode } from "../drain.ts";
import { type NodeService, RefusedRequest, type X253Context } from "./context.ts";
import { nextKeyRange, writeMap, writeServerList } from "./queries.ts";
import type { SessionAccess } from "./session_access.ts";

export type Compose = (out: Writer) => void;

export interface ControlFrame {
  opcode: number;
  id: number;
  body: Reader;
  /** Gives the reply. */
  now(compose: Compose): void;
  /** Promises a reply. Call what it returns exactly once. */
  later(): (compose: Compose) => void;
}

const ADMIN_BYTES_MAX = 64 * 1024;

export function requireNode({ service }: X253Context): NodeService {
  if (service !== null) return service;
  throw new RefusedRequest(ErrorCode.NotANode, "not applied: this is a coordinator; ask a node");
}

/** Throws {@link RefusedRequest} or {@link FormatError}, and only before it has promised a reply. */
export function handleControl(
  frame: ControlFrame,
  context: X253Context,
  access: SessionAccess,
): void {
  const { opcode, id, body } = frame;
  switch (opcode) {
    case Opcode.Hello:
      if (body.u16() < VERSION) {
        throw new RefusedRequest(
          ErrorCode.Version,
          `this server speaks version ${VERSION} of X253`,
        );
      }
      return frame.now((out) => writeWelcome(out, id, context.wallMs()));
    case Opcode.Use:
      access.use(readText16(body));
      return frame.now(ack(id));
    case Opcode.SendMap: {
      const knownEpoch = body.u32();
      return frame.now((out) => writeMap(out, id, context.directory.map, knownEpoch));
    }
    case Opcode.SendKeyRange: {
      const node = context.service?.id ?? 0;
      const range = nextKeyRange(access.current(Access.Read), node, readText16(body));
      return frame.now((out) => writeKeyRange(out, id, range));
    }
    case Opcode.SendKeyServerMapping: {
      const keyspace = access.current(Access.Read);
      return frame.now((out) => writeServerList(out, id, body, access.map(), keyspace));
    }
    case Opcode.SendStats:
      return frame.now((out) => writeStats(out, id, statsOf(context)));
    case Opcode.Admin:
      return administer(frame, context, access);
    case Opcode.StopServer:
    case Opcode.StartServer:
      access.requireAdmin();
      return (opcode === Opcode.StopServer ? stop : start)(frame, context, requireNode(context));
    case Opcode.NeighborList:
    case Opcode.DeadNeighbor:
    case Opcode.ReplicatedPut:
    case Opcode.ReplicatedDelete:
      throw new RefusedRequest(
        ErrorCode.LinkOnly,
        `${opcodeText(opcode)} is for cluster links only`,
      );
    default:
      throw new RefusedRequest(
        ErrorCode.UnknownOpcode,
        `opcode ${opcodeText(opcode)} is not a request`,
      );
  }
}

export function ack(id: number): Compose {
  return (out) => writeHeader(out, Opcode.Ack, id);
}

export function error(id: number, code: number, message: string): Compose {
  return (out) => writeError(out, id, code, message);
}

function statsOf(context: X253Context): object {
  const { address, directory, service, connections } = context;
  return {
    address,
    epoch: directory.map?.epoch ?? 0,
    uptimeMs: Math.round(context.wallMs() - context.startedAtMs),
    connections,
    ...service?.stats(),
  };
}

function administer(frame: ControlFrame, context: X253Context, access: SessionAccess): void {
  const { id, body } = frame;
  if (body.end - body.at > ADMIN_BYTES_MAX) throw new FormatError("the request is too long");
  const request = readJson<AdminRequest>(body);
  if (typeof request.command !== "string") throw new FormatError("the request names no command");
  if (request.command !== "status") access.requireAdmin();
  const answer = frame.later();
  context.directory.admin(
    request,
    (reply: AdminReply) => answer((out) => writeJsonFrame(out, Opcode.AdminReply, reply, id)),
  );
}

function stop(frame: ControlFrame, context: X253Context, service: NodeService): void {
  const answer = frame.later();
  drainNode(service, context, ({ isSafe, message }) => {
    answer(isSafe ? ack(frame.id) : error(frame.id, ErrorCode.Refused, message));
    if (isSafe && message !== "") context.warn(`stopped by request; ${message}`);
  });
}

function start(frame: ControlFrame, context: X253Context, service: NodeService): void {
  const answer = frame.later();
  service.admin(
    { command: "rejoin", address: context.address },
    (reply) => answer(reply.ok ? ack(frame.id) : error(frame.id, ErrorCode.Refused, reply.message)),
  );
}
