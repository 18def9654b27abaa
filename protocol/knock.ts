/** Finds out whether a node can be reached at an address, without disturbing its links. */
import { Channel } from "./channel.ts";
import type { Environment } from "./environment.ts";
import { beginFrame, Link, LINK_VERSION } from "./link.ts";

export class Knock {
  answeredAtMs = Infinity;
  isWaiting = true;
  readonly #channel: Channel;

  /** A node answers a call for a coordinator with a redirect, and any answer will do. */
  constructor(env: Environment, address: string) {
    const channel = this.#channel = Channel.dial(env, address, {
      frame: () => {
        this.answeredAtMs = env.nowMs();
        this.close();
      },
      closed: () => this.isWaiting = false,
    });
    const frame = beginFrame(channel.out, Link.CoordinatorHello);
    channel.out.u16(LINK_VERSION);
    channel.out.endLength(frame);
    channel.flush();
  }

  close(): void {
    this.isWaiting = false;
    this.#channel.close();
  }
}
