/**
 * What the workloads need of a store. Calls may overlap, and are pipelined. A driver copies what it
 * needs before it returns, since the generator reuses its arrays.
 */
export interface Driver {
  get(keys: Uint8Array[]): Promise<(Uint8Array | null)[]>;
  put(keys: Uint8Array[], values: Uint8Array[]): Promise<unknown>;
  close(): Promise<void>;
}
