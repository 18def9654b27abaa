/** Drives Weft through its own client library, as an application would. */
import {
  connect,
  type ConnectOptions,
  type ReadOptions,
  type WriteOptions,
} from "../client/mod.ts";
import type { Driver } from "./driver.ts";

export async function connectX253(
  options: ConnectOptions,
  read?: ReadOptions,
  write?: WriteOptions,
): Promise<Driver> {
  const client = await connect(options);
  return {
    get: (keys) => client.getMany(keys, read),
    put: (keys, values) => client.putMany(keys.map((key, index) => [key, values[index]]), write),
    close: () => client.close(),
  };
}
