/**
 * The yardstick for rebuilds: a plain copy between two processes over one loopback connection. The
 * sender writes the same mebibyte again and again, and the receiver copies what arrives into memory.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { type Benchmark, type BenchOptions, median, reported } from "./figure.ts";

const MIB = 2 ** 20;
const WINDOW_BYTES = 64 * MIB;

/** The median of three copies of 1 GiB. */
export async function loopbackBytesPerSecond({ quick }: BenchOptions): Promise<number> {
  const rates: number[] = [];
  while (rates.length < (quick ? 1 : 3)) rates.push(await copy(quick ? 32 : 1024));
  return median(rates);
}

export const measure: Benchmark = async (options) => [
  reported("Plain loopback copy", await loopbackBytesPerSecond(options) / 1e6, "MB/s"),
];

async function copy(mebibytes: number): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  const args = ["run", "-A", "-q", fileURLToPath(import.meta.url), `${port}`, `${mebibytes}`];
  const sender = spawn(process.execPath, args, { stdio: ["ignore", "ignore", "inherit"] });
  const exited = once(sender, "close").then(([code]) => {
    if (code !== 0) throw new Error(`the sender exited with ${code}`);
  });
  try {
    const received = once(server, "connection").then(([socket]) => receive(socket));
    const [seconds] = await Promise.all([received, exited]);
    return mebibytes * MIB / seconds;
  } finally {
    server.close();
  }
}

async function receive(socket: Socket): Promise<number> {
  const memory = new Uint8Array(WINDOW_BYTES);
  const startMs = performance.now();
  let at = 0;
  socket.on("data", (bytes: Uint8Array) => {
    if (at + bytes.length > memory.length) at = 0;
    memory.set(bytes, at);
    at += bytes.length;
  });
  await once(socket, "end");
  return (performance.now() - startMs) / 1000;
}

async function send(port: number, mebibytes: number): Promise<void> {
  const block = new Uint8Array(MIB).fill(1);
  const socket = connect(port, "127.0.0.1");
  for (let sent = 0; sent < mebibytes; sent++) {
    if (!socket.write(block)) await once(socket, "drain");
  }
  socket.end();
}

if (import.meta.main) send(Number(process.argv[2]), Number(process.argv[3]));
