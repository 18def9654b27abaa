/** Membership, failover and moves: the state machine that makes each next map. */
export { Coordinator } from "./coordinator.ts";
