/**
 * A BCube(n, 1) of network namespaces: one for each node, and a hub that holds the switches as
 * bridges. The hub has host 254 on every switch and forwards nothing. Nodes forward for each other.
 * Nothing is added to the machine's own namespace.
 */
import { execFileSync, spawnSync } from "node:child_process";
import process from "node:process";
import { placesOf } from "../../placement/bcube.ts";

const PORTS = 3;
export const PLACES = placesOf({ ports: PORTS, levels: 2 });

/** For a test's `ignore`. In CI a missing iproute2 or privilege fails the test instead. */
export const SKIP_NAMESPACES = !process.env.CI &&
  spawnSync("unshare", ["--net", "--mount", "ip", "link", "add", "s0", "type", "bridge"]).status !==
    0;

export function hubAddress(level: number, index: number): string {
  return `10.${level}.${index}.254`;
}

export class Namespaces {
  readonly prefix: string;

  constructor(prefix = `weft${process.pid}`) {
    this.prefix = prefix;
  }

  /** `place` is an index into `PLACES`. */
  inside(place: number | "hub", command: string[]): string[] {
    return ["ip", "netns", "exec", this.#name(place), ...command];
  }

  create(): void {
    for (const name of this.#names) execFileSync("ip", ["netns", "add", name]);
    const switches = [0, 1].flatMap((level) =>
      Array.from({ length: PORTS }, (_, index) => [
        `link add s${level}-${index} up type bridge`,
        `addr add ${hubAddress(level, index)}/24 dev s${level}-${index}`,
      ]).flat()
    );
    const cables = PLACES.flatMap(({ coordinates }, at) =>
      [0, 1].flatMap((level) => [
        `link add p${level}-${at} type veth peer name eth${level} netns ${this.#name(at)}`,
        `link set p${level}-${at} master s${level}-${coordinates[1 - level]} up`,
      ])
    );
    this.#ip("hub", ["link set lo up", ...switches, ...cables]);
    this.#setForwarding("hub", false);
    PLACES.forEach(({ coordinates }, at) => {
      this.#ip(at, ["link set lo up", ...portsOf(coordinates), ...routesOf(coordinates)]);
      this.#setForwarding(at, true);
    });
  }

  /** A switch that is down drops packets without a word: its nodes' ports keep their carrier. */
  setSwitch(level: number, index: number, state: "up" | "down"): void {
    this.#ip("hub", [`link set s${level}-${index} ${state}`]);
  }

  /** Also ends what a failed test has left running in them. */
  [Symbol.dispose](): void {
    for (const name of this.#names) {
      const pids = spawnSync("ip", ["netns", "pids", name], { encoding: "utf8" }).stdout ?? "";
      for (const pid of pids.match(/\d+/g) ?? []) process.kill(Number(pid), "SIGKILL");
      spawnSync("ip", ["netns", "delete", name]);
    }
  }

  get #names(): string[] {
    return ["hub" as const, ...PLACES.keys()].map((place) => this.#name(place));
  }

  #name(place: number | "hub"): string {
    return `${this.prefix}-${place}`;
  }

  #ip(place: number | "hub", lines: string[]): void {
    execFileSync("ip", ["-n", this.#name(place), "-batch", "-"], {
      input: lines.join("\n") + "\n",
    });
  }

  /** An answer may come in by another port than its question left by, so sources go unfiltered. */
  #setForwarding(place: number | "hub", isOn: boolean): void {
    const script = `cd /proc/sys/net/ipv4 && echo ${Number(isOn)} > ip_forward && ` +
      "for file in conf/*/rp_filter; do echo 0 > $file; done";
    const [program, ...args] = this.inside(place, ["sh", "-c", script]);
    execFileSync(program, args);
  }
}

/** The address on `level` of the node that differs from `coordinates` there, by having `digit`. */
function host(coordinates: number[], level: number, digit = coordinates[level]): string {
  return `10.${level}.${coordinates[1 - level]}.${digit + 1}`;
}

function portsOf(coordinates: number[]): string[] {
  return [0, 1].flatMap((level) => [
    `addr add ${host(coordinates, level)}/24 dev eth${level}`,
    `link set eth${level} up`,
  ]);
}

/**
 * Another switch is reached through the neighbour that is on it. That neighbour's own address there is
 * reached the long way round, or both paths to it would cross the one switch shared with it.
 */
function routesOf(coordinates: number[]): string[] {
  return [0, 1].flatMap((level) => {
    const other = 1 - level;
    const aside = host(coordinates, other, (coordinates[other] + 1) % PORTS);
    return Array.from({ length: PORTS }, (_, digit) =>
      digit === coordinates[level] ? [] : [
        `route add 10.${other}.${digit}.0/24 via ${host(coordinates, level, digit)}`,
        `route add ${host(coordinates.with(level, digit), other)} via ${aside}`,
      ]).flat();
  });
}
