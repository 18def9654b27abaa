/** Each rule of the protocol, the edit that removes it, and the test that must then fail. */
import { ACCOUNTING_BUGS } from "./accounting_bugs.ts";
import { BLOCKING_BUGS } from "./blocking_bugs.ts";
import { COLLECTION_BUGS } from "./collection_bugs.ts";
import { COORDINATOR_BUGS } from "./coordinator_bugs.ts";
import { DATABASE_BUGS } from "./database_bugs.ts";
import { EVICTION_BUGS } from "./eviction_bugs.ts";
import { FOLLOW_BUGS } from "./follow_bugs.ts";
import { FULL_STOP_BUGS } from "./full_stop_bugs.ts";
import { ITEM_BUGS } from "./item_bugs.ts";
import { KEY_LOAD_BUGS } from "./key_load_bugs.ts";
import { LIFETIME_BUGS } from "./lifetime_bugs.ts";
import { MACHINE_BUGS } from "./machine_bugs.ts";
import { MAP_BUGS } from "./map_bugs.ts";
import { LONG_COMMAND_BUGS } from "./long_command_bugs.ts";
import { PAYLOAD_BUGS } from "./payload_bugs.ts";
import type { Bug } from "./plant.ts";
import { PUBSUB_BUGS } from "./pubsub_bugs.ts";
import { REPAIR_BUGS } from "./repair_bugs.ts";
import { REQUEST_BUGS } from "./request_bugs.ts";
import { RESHAPE_ROOM_BUGS } from "./reshape_room_bugs.ts";
import { RESHAPE_BUGS } from "./reshape_bugs.ts";
import { SPOOL_BUGS } from "./spool_bugs.ts";
import { ROOM_BUGS } from "./room_bugs.ts";
import { SCRIPT_BUGS } from "./script_bugs.ts";
import { SLOW_NODE_BUGS } from "./slow_node_bugs.ts";
import { TOP_BUGS } from "./top_bugs.ts";
import { STATUS_BUGS } from "./status_bugs.ts";
import { TRANSACTION_BUGS } from "./transaction_bugs.ts";
import { VIEW_BUGS } from "./view_bugs.ts";
import { WAITING_BUGS } from "./waiting_bugs.ts";

export const BUGS: Bug[] = [
  ...REQUEST_BUGS,
  ...WAITING_BUGS,
  ...EVICTION_BUGS,
  ...ACCOUNTING_BUGS,
  ...REPAIR_BUGS,
  ...ROOM_BUGS,
  ...RESHAPE_ROOM_BUGS,
  ...COORDINATOR_BUGS,
  ...MACHINE_BUGS,
  ...FULL_STOP_BUGS,
  ...MAP_BUGS,
  ...LIFETIME_BUGS,
  ...SPOOL_BUGS,
  ...SLOW_NODE_BUGS,
  ...COLLECTION_BUGS,
  ...PAYLOAD_BUGS,
  ...KEY_LOAD_BUGS,
  ...ITEM_BUGS,
  ...LONG_COMMAND_BUGS,
  ...SCRIPT_BUGS,
  ...DATABASE_BUGS,
  ...BLOCKING_BUGS,
  ...TRANSACTION_BUGS,
  ...PUBSUB_BUGS,
  ...FOLLOW_BUGS,
  ...VIEW_BUGS,
  ...TOP_BUGS,
  ...RESHAPE_BUGS,
  ...STATUS_BUGS,
];
