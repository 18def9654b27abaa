/** Finds out whether a process can be reached at an address, without disturbing its links. */
import { ANY_ANSWER } from "../../protocol/control.ts";
import { releaseOf } from "../../protocol/first_release.ts";
import { beginHello } from "../../protocol/hello.ts";
import { Link } from "../../protocol/link.ts";
import type { Release } from "../../protocol/release.ts";
import { readChecked } from "../../protocol/schema.ts";
import type { Environment } from "../base/environment.ts";
import { Channel } from "./channel.ts";

export class AddressProbe {
  answeredAtMs = Infinity;
  isWaiting = true;
  /** What the process runs, once it has answered with anything but a refusal. */
  release: Release | null = null;
  readonly #channel: Channel;

  /** A node answers a call for a coordinator with a redirect, and any answer will do. */
  constructor(env: Environment, address: string) {
    const channel = this.#channel = Channel.dial(env, address, {
      frame: (opcode, _id, body) => {
        this.answeredAtMs = env.nowMs();
        this.close();
        if (opcode !== Link.Refuse) this.release = releaseOf(readChecked(body, ANY_ANSWER));
      },
      closed: () => this.isWaiting = false,
    });
    channel.out.endLength(beginHello(channel.out, Link.CoordinatorHello, env.release.link));
    channel.flush();
  }

  close(): void {
    this.isWaiting = false;
    this.#channel.close();
  }
}
