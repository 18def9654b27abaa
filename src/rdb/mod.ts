/** RDB, the format of Redis's and Valkey's dumps. */
export { Crc64 } from "./crc64.ts";
