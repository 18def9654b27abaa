/** What X253 is served from: a node, or a coordinator, which knows the map and holds no keys. */
import type { Service } from "../../node/mod.ts";
import type { SessionHost } from "../session.ts";

export type Directory = Pick<Service, "map" | "admin">;

export interface X253Context extends SessionHost {
  /** As the map names this process. */
  readonly address: string;
  readonly directory: Directory;
  /** Null on a coordinator. */
  readonly service: Service | null;
  warn(message: string): void;
}

/** A request that is whole, and is answered by an Error. The connection goes on. */
export class RefusedRequest extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}
