/** Finds the leading coordinator, registers, reports to it and carries administration requests. */
import {
  type AdminReply,
  type AdminRequest,
  clusterFault,
  type VerifyResult,
} from "../../protocol/admin.ts";
import { FormatError, type Reader } from "../../protocol/bytes.ts";
import {
  ADMIN_REPLY,
  HEARTBEAT_MS,
  REDIRECT,
  REFUSAL,
  type Report,
  SUSPECT_MS,
  VERIFY_ORDER,
  type VerifyOrder,
  WELCOME,
  type Welcome,
} from "../../protocol/control.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import { beginHello } from "../../protocol/hello.ts";
import { Link, writeFixedFrame, writeJsonFrame } from "../../protocol/link.ts";
import { FeatureLevel, levelFault } from "../../protocol/release.ts";
import { readChecked } from "../../protocol/schema.ts";
import { type ClusterMap, isNewer, levelOf, type Registration } from "../placement/map.ts";
import { shareUnchanged } from "../placement/map_change.ts";
import { applyChecked, MAP, MAP_CHANGE } from "../placement/map_schema.ts";
import { Channel, type ChannelOwner } from "./channel.ts";
import type { Context } from "./context.ts";

const REDIAL_MS = 60;
const GIVE_UP_MS = 2 * SUSPECT_MS;
/**
 * An address that left us unanswered is passed over for this long. So a new leader is found within
 * one GIVE_UP_MS, before it would declare nodes down for their silence alone.
 */
const PASS_OVER_MS = SUSPECT_MS / 2;
/** How long a request waits for a coordinator to be found. */
const ADMIN_WAIT_MS = 1500;
const ADMIN_REQUESTS_MAX = 1024;

export interface CoordinatorLinkOwner {
  readonly map: ClusterMap | null;
  /** `map` is the newest that the node knows of, even if only from its disk. */
  registration(): Registration;
  report(): Report;
  suspects(): number[];
  offerMap(map: ClusterMap): void;
  setNeighbours(ids: number[]): void;
  /** The cluster that it joined was founded in error. */
  startAfresh(reason: string): void;
  verify(order: VerifyOrder, done: (result: VerifyResult) => void): void;
}

interface PendingAdminRequest {
  request: AdminRequest;
  /** Null if no coordinator was reached, and so nothing was done. */
  answer(reply: AdminReply | null): void;
  atMs: number;
}

export class CoordinatorLink implements ChannelOwner {
  readonly #context: Context;
  readonly #node: CoordinatorLinkOwner;
  #channel: Channel | null = null;
  #address = "";
  #welcomed = false;
  /**
   * The last map that came on this connection, whether or not the node took it. A change applies to
   * this one and never to the node's own, which may have come from elsewhere.
   */
  #received: ClusterMap | null = null;
  #dialledAtMs = -Infinity;
  #heardAtMs = 0;
  #reportedAtMs = -Infinity;
  #attempts = 0;
  #mute = { address: "", untilMs: 0 };
  #hints: string[] = [];
  #complaint = { isRefusal: false, message: "" };
  #unsent: PendingAdminRequest[] = [];
  readonly #sent = new Map<number, PendingAdminRequest>();
  #nextId = 0;

  constructor(context: Context, node: CoordinatorLinkOwner) {
    this.#context = context;
    this.#node = node;
  }

  get isOpen(): boolean {
    return this.#welcomed;
  }

  /** Where another node might look for a coordinator, best first. */
  get candidates(): string[] {
    const known = this.#node.map?.coordinators ?? [];
    const reached = this.#welcomed ? [this.#address] : [];
    return [...new Set([...reached, ...known, ...this.#context.options.seeds])];
  }

  ask(request: AdminRequest, answer: PendingAdminRequest["answer"]): void {
    if (this.#unsent.length + this.#sent.size >= ADMIN_REQUESTS_MAX) return answer(null);
    this.#unsent.push({ request, answer, atMs: this.#context.nowMs });
    this.#context.requestFlush();
  }

  /** Sends the next report at once. */
  hasNews(): void {
    this.#reportedAtMs = -Infinity;
    this.#context.requestFlush();
  }

  reconnect(): void {
    this.#channel?.close();
    this.closed("starting afresh");
  }

  tick(stalledMs: number): void {
    const { nowMs } = this.#context;
    this.#heardAtMs += stalledMs;
    if (this.#channel !== null && nowMs - this.#heardAtMs > GIVE_UP_MS) {
      this.#mute = { address: this.#address, untilMs: nowMs + PASS_OVER_MS };
      this.#channel.closed("no answer");
    }
    if (this.#channel === null && nowMs - this.#dialledAtMs >= REDIAL_MS) this.#dial();
    while (this.#unsent.length > 0 && nowMs - this.#unsent[0].atMs > ADMIN_WAIT_MS) {
      this.#unsent.shift()?.answer(null);
    }
  }

  flush(): void {
    const channel = this.#channel;
    if (channel === null) return;
    if (this.#welcomed) {
      if (this.#context.nowMs - this.#reportedAtMs >= HEARTBEAT_MS) this.#report(channel);
      if (this.#unsent.length > 0) this.#sendRequests(channel);
    }
    channel.flush();
  }

  receiving(): void {
    this.#context.readClocks();
    this.#context.requestFlush();
    this.#heardAtMs = this.#context.nowMs;
  }

  frame(opcode: number, id: number, body: Reader): void {
    const channel = this.#channel;
    if (channel === null) return;
    switch (opcode) {
      case Link.Welcome:
        return this.#register(channel, readChecked(body, WELCOME));
      case Link.Redirect:
        this.#hints = readChecked(body, REDIRECT).coordinators.filter((to) => to !== this.#address);
        return channel.closed("it is not the leading coordinator");
      case Link.Refuse: {
        const { reason } = readChecked(body, REFUSAL);
        return this.#refused(channel, `${this.#address} refuses us: ${reason}`);
      }
      case Link.Map:
        return this.#receive(readChecked(body, MAP));
      case Link.MapChange:
        if (this.#received === null) throw new FormatError("a change came before any map");
        return this.#receive(applyChecked(this.#received, readChecked(body, MAP_CHANGE)));
      case Link.NeighborList:
        this.#node.setNeighbours([body.u32(), body.u32(), body.u32(), body.u32()]);
        return writeFixedFrame(channel.out, Link.Ack, id);
      case Link.AdminReply: {
        const asked = this.#sent.get(id);
        const reply = readChecked(body, ADMIN_REPLY);
        this.#sent.delete(id);
        return asked?.answer(reply);
      }
      case Link.Verify:
        return this.#node.verify(readChecked(body, VERIFY_ORDER), (result) => {
          writeJsonFrame(channel.out, Link.Verified, result, id);
          this.#context.requestFlush();
        });
    }
  }

  closed(cause: string): void {
    if (this.#welcomed && this.#node.map !== null) {
      this.#complain("warn", `lost the coordinator at ${this.#address}; traffic goes on`);
    }
    this.#context.env.log("debug", `no coordinator at ${this.#address}: ${cause}`);
    this.#channel = this.#received = null;
    this.#welcomed = false;
    const sent = [...this.#sent.values()];
    this.#sent.clear();
    const reason = "the coordinator went away; see `weft status` and try again";
    for (const { request, answer } of sent) {
      answer(request.command === "status" ? null : clusterFault("unknown", reason));
    }
  }

  #dial(): void {
    const { env, nowMs } = this.#context;
    const isWorthTrying = (to: string) => to !== this.#mute.address || nowMs > this.#mute.untilMs;
    const others = this.candidates.filter(isWorthTrying);
    const candidates = others.length > 0 ? others : this.candidates;
    this.#hints = this.#hints.filter(isWorthTrying);
    // Hints and known candidates take turns, so that two standbys cannot pass us to and fro.
    const hinted = this.#attempts++ % 2 === 1 ? this.#hints.shift() : undefined;
    this.#address = hinted ?? candidates[(this.#attempts >> 1) % candidates.length];
    this.#dialledAtMs = this.#heardAtMs = nowMs;
    const { out } = this.#channel = Channel.dial(env, this.#address, this);
    out.endLength(beginHello(out, Link.CoordinatorHello, env.release.link));
    this.#context.requestFlush();
  }

  #register(channel: Channel, welcome: Welcome): void {
    const node = this.#node;
    const registration = node.registration();
    const { map } = registration;
    if (map !== null && map.clusterId === welcome.yielded) {
      return node.startAfresh("the coordinator has found an older cluster");
    }
    const release = releaseOf(welcome);
    if (!channel.agree(this.#context.env.release.link, release.link)) {
      return this.closed("no link version is shared");
    }
    // It would take over a map that it cannot read, and let in nodes of its own release.
    const fault = levelFault(`the coordinator at ${this.#address}`, release, levelOf(map));
    if (fault !== null) {
      this.#complain("error", fault);
      return this.#backOff(channel);
    }
    if (registration.identity.machine !== undefined && release.level < FeatureLevel.Machines) {
      return this.#refused(
        channel,
        `the coordinator at ${this.#address} runs Weft ${release.version}, which would not keep ` +
          "this machine's nodes apart; upgrade it before you use --machine or --cores",
      );
    }
    if (map?.clusterId === welcome.clusterId && !isNewer(map, welcome)) registration.map = null;
    channel.trust();
    writeJsonFrame(channel.out, Link.Register, registration);
    this.#welcomed = true;
    this.hasNews();
  }

  #receive(map: ClusterMap): void {
    const known = this.#node.map;
    this.#received = known === null ? map : shareUnchanged(known, map);
    this.#node.offerMap(this.#received);
  }

  #refused(channel: Channel, message: string): void {
    const { onRefused } = this.#context.options;
    // A node that has joined holds data, and waits for the right coordinator to come back.
    if (onRefused !== undefined && this.#node.map === null) onRefused(message);
    else this.#complain("error", message, { isRefusal: true });
    this.#backOff(channel);
  }

  #backOff(channel: Channel): void {
    this.#dialledAtMs = this.#context.nowMs + SUSPECT_MS;
    channel.closed("refused");
  }

  #report(channel: Channel): void {
    this.#reportedAtMs = this.#context.nowMs;
    for (const suspect of this.#node.suspects()) {
      writeFixedFrame(channel.out, Link.DeadNeighbor, 0, [suspect]);
    }
    writeJsonFrame(channel.out, Link.Report, this.#node.report());
  }

  #sendRequests(channel: Channel): void {
    for (const asked of this.#unsent.splice(0)) {
      do this.#nextId = (this.#nextId + 1) & 0xffff; while (this.#sent.has(this.#nextId));
      this.#sent.set(this.#nextId, asked);
      writeJsonFrame(channel.out, Link.Admin, asked.request, this.#nextId);
    }
  }

  /** Logs a trouble once, however often redialling meets it. A refusal explains later losses too. */
  #complain(level: "warn" | "error", message: string, { isRefusal = false } = {}): void {
    const last = this.#complaint;
    if (message === last.message || (last.isRefusal && level === "warn")) return;
    this.#complaint = { isRefusal, message };
    this.#context.env.log(level, message);
  }
}
