/** The store of a coordinator that has no rivals: it always leads. The map is in a file, or memory. */
import { clearTimeout, setTimeout } from "node:timers";
import type { Leadership } from "../../coordinator/mod.ts";
import type { ClusterMap } from "../../placement/map.ts";
import { type BackEnd, causeOf, type LogFunction } from "./back_end.ts";
import { type MapFile, openMapFile } from "./map_file.ts";

const RETRY_MS = 500;

export interface EmbeddedStoreOptions {
  /** Without it, the map lasts as long as the process. */
  dataDir?: string;
  /** This coordinator's. */
  address: string;
  log: LogFunction;
}

/** Rejects, with the cause and the fix, if the folder or the map in it cannot be used. */
export async function openEmbeddedStore(options: EmbeddedStoreOptions): Promise<BackEnd> {
  const { dataDir, log } = options;
  const warn = (message: string) => log("warn", message);
  const file = dataDir === undefined ? null : await openMapFile(dataDir, warn);
  return new EmbeddedStore(file, options);
}

class EmbeddedStore implements BackEnd {
  readonly #file: MapFile | null;
  readonly #options: EmbeddedStoreOptions;
  #stored: ClusterMap | null;
  #leadership: Leadership | null = null;
  #leading = false;
  #leadTimer: ReturnType<typeof setTimeout> | undefined;
  #saves = Promise.resolve();
  #closing: Promise<void> | null = null;

  constructor(file: MapFile | null, options: EmbeddedStoreOptions) {
    this.#file = file;
    this.#options = options;
    this.#stored = file?.found ?? null;
  }

  start(leadership: Leadership): void {
    this.#leadership = leadership;
    this.#leadAfter(0);
  }

  save(map: ClusterMap, done: (saved: boolean) => void): void {
    const allowed = this.#leading && this.#closing === null;
    this.#saves = this.#saves.then(async () => done(allowed && await this.#write(map)));
  }

  close(): Promise<void> {
    clearTimeout(this.#leadTimer);
    return this.#closing ??= this.#saves.then(() => this.#file?.close());
  }

  async #write(map: ClusterMap): Promise<boolean> {
    // A map that waited behind a failed one was built on it.
    if (!this.#leading) return false;
    try {
      await this.#file?.write(map);
      this.#stored = map;
      return true;
    } catch (error) {
      this.#options.log(
        "error",
        `cannot save the map (${causeOf(error)}); failover and administration wait until ` +
          "--data-dir can be written",
      );
      this.#leading = false;
      this.#leadAfter(RETRY_MS);
      return false;
    }
  }

  #leadAfter(delayMs: number): void {
    if (this.#closing !== null) return;
    this.#leadTimer = setTimeout(() => {
      this.#leading = true;
      this.#leadership?.lead(this.#stored, [this.#options.address]);
    }, delayMs);
  }
}
