/** What a session gets from a node with its default settings. */
export const DEFAULT_LIMITS = {
  valueBytesMax: 64 * 2 ** 20,
  frameBytesMax: 128 * 2 ** 20,
  operationsMax: 8192,
  windowBytes: 16 * 2 ** 20,
  totalBytesMax: 256 * 2 ** 20,
  frameTimeoutMs: 60_000,
  connectionsMax: 10_000,
};
