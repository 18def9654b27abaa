/**
 * The shares of a node's memory limit at which it, its primaries and the coordinator act. Each leaves
 * room for the next, so that no node passes its limit.
 */

/** Spare parity is given up above this, and a repair that cannot finish stops at it. */
export const ROOMY_SHARE = 0.85;
/** Data that cannot be evicted stops growing here, and a cache's writes make their own room. */
export const FULL_SHARE = 0.9;
/** Caches shrink without being written to. */
export const OVER_SHARE = 0.92;
/** Writes that would grow the node wait. The coordinator plans no copy beyond it. */
export const STOP_SHARE = 0.94;
/** Copying and decoding pause. */
export const REPAIR_SHARE = 0.95;
/** So does the decoding of chunks that requests wait for. */
export const DEMAND_SHARE = 0.97;
/** What all of a node's primaries together may send it before they hear of its pressure. */
export const IN_FLIGHT_SHARE = 0.03;
