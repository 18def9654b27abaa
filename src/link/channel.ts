/** One connection of a cluster link: frames in, and a buffer that goes out in one write a turn. */
import { FormatError, Writer } from "../../protocol/bytes.ts";
import {
  FRAME_BYTES_MAX,
  type FrameHandler,
  FrameSplitter,
  Link,
  RUN_FRAMING,
  writeJsonFrame,
} from "../../protocol/link.ts";
import { describeVersions, type LinkVersions, sharedVersion } from "../../protocol/release.ts";
import type { Environment, Socket, SocketHandler } from "../base/environment.ts";
import { SPARES } from "../base/spares.ts";

export interface ChannelOwner {
  frame: FrameHandler;
  /** Not called after {@link Channel.close}. */
  closed(cause: string): void;
  /** Called before the frames of each buffer. */
  receiving?(): void;
  /** False if nothing refers to the frames since `receiving`. */
  readonly keepsInput?: boolean;
}

export class Channel implements SocketHandler {
  readonly out: Writer = new Writer();
  owner: ChannelOwner;
  /** The link version that both ends speak; 0 until they have agreed. */
  version = 0;
  readonly #splitter = new FrameSplitter(
    (opcode, id, body) => this.owner.frame(opcode, id, body),
    RUN_FRAMING,
    { ...SPARES, isKept: () => this.owner.keepsInput !== false },
  );
  #socket: Socket | null = null;

  private constructor(owner: ChannelOwner) {
    this.owner = owner;
  }

  static dial(env: Environment, address: string, owner: ChannelOwner): Channel {
    const channel = new Channel(owner);
    channel.#socket = env.dial(address, channel);
    return channel;
  }

  static accept(socket: Socket, owner: ChannelOwner): Channel {
    const channel = new Channel(owner);
    channel.#socket = socket;
    return channel;
  }

  get pendingBytes(): number {
    return this.out.length + (this.#socket?.pendingBytes ?? 0);
  }

  /** Settles on the highest version that both ends speak. If there is none, it refuses the other. */
  agree(ours: LinkVersions, theirs: LinkVersions): boolean {
    this.version = sharedVersion(ours, theirs) ?? 0;
    if (this.version !== 0) return true;
    this.refuse(
      `one end speaks link version ${describeVersions(theirs)} and the other ` +
        `${describeVersions(ours)}; upgrade the whole cluster one release at a time`,
    );
    return false;
  }

  /** Lifts the limit on frame size, once the other end has introduced itself. */
  trust(): void {
    this.#splitter.bodyBytesMax = FRAME_BYTES_MAX;
  }

  received(bytes: Uint8Array): boolean {
    const { owner } = this;
    owner.receiving?.();
    try {
      this.#splitter.push(bytes);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.closed(`bad input: ${error.message}`);
    }
    return owner === this.owner && owner.keepsInput === false;
  }

  closed(cause: string): void {
    if (this.#socket === null) return;
    this.close();
    this.owner.closed(cause);
  }

  flush(): void {
    if (this.out.length > 0 && this.#socket !== null) this.out.sendTo(this.#socket);
  }

  /** Tells the other end why, and closes. */
  refuse(reason: string): void {
    writeJsonFrame(this.out, Link.Refuse, { reason });
    this.flush();
    this.close();
  }

  close(): void {
    this.#splitter.stop();
    this.#socket?.close();
    this.#socket = null;
  }
}
