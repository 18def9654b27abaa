/** Hosts and `HOST:PORT`. */
import { BlockList, isIP } from "node:net";

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

export function joinAddress(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** An IPv6 host stands in brackets. */
export function splitAddress(address: string): { host: string; port: number } | null {
  const match = /^(?:\[([\w:.%-]+)\]|([\w.-]+)):(\d{1,5})$/.exec(address);
  if (match === null) return null;
  const port = Number(match[3]);
  return port >= 1 && port <= 65_535 ? { host: match[1] ?? match[2], port } : null;
}

/** Takes an IP address or a name, which it does not look up. */
export function isLoopback(host: string): boolean {
  if (host.toLowerCase() === "localhost") return true;
  const plain = host.replace(/^::ffff:(?=\d+\.)/, "");
  return isIP(plain) !== 0 && LOOPBACK.check(plain, isIP(plain) === 6 ? "ipv6" : "ipv4");
}

export function isWildcard(ip: string): boolean {
  return isIP(ip) !== 0 && /^[0.:]+$/.test(ip);
}
