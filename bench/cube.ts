/**
 * CubicRing recovery, SIMULATED: production nodes on a modelled BCube(8,1), 64 nodes with 896
 * partitions (test/sim/cube). Times are the simulator's. Processors cost nothing, disks have latency
 * but no limit on bandwidth, and the coordinator's traffic takes none of the links'.
 *
 * To fit in one process, links carry 200 Mb/s and a partition has 3 MiB. Only the partitions that a
 * scenario involves are filled. The share of ideal bandwidth is the payload over the time from the
 * first request for a run to the arrival of the last, against one full link into each recovery node.
 * Detection and fencing take a fixed time whatever the size, and show in the outage instead.
 */
import { Cube } from "../test/sim/cube/cube.ts";
import {
  failNode,
  failNodeWithStraggler,
  failRack,
  failSwitch,
} from "../test/sim/cube/scenarios.ts";
import { atLeast, type Benchmark, reported } from "./figure.ts";

const LINK_BYTES_PER_MS = 25_000;

export const measure: Benchmark = ({ quick }) => {
  const ports = quick ? 3 : 8;
  const build = () =>
    new Cube({ ports, levels: 2, linkBytesPerMs: LINK_BYTES_PER_MS, partitionBytes: 3 * 2 ** 20 });
  const label = (what: string) => `Simulated BCube(${ports},1): ${what}`;
  const node = failNode(build());
  const straggler = failNodeWithStraggler(build(), LINK_BYTES_PER_MS);
  const rack = failRack(build());
  const stallMs = failSwitch(build(), 0);
  return Promise.resolve([
    atLeast(
      90,
      label("share of ideal bandwidth in a node's recovery"),
      100 * node.share,
      "%",
      `${(node.payloadBytes / 1e6).toFixed(0)} MB to ${node.loaders.size} nodes in ` +
        `${node.loadingMs.toFixed(0)} ms, every flow one hop; the paper's hardware reached 88.5%`,
    ),
    reported(label("outage after a node is killed"), node.outageMs, "ms"),
    reported(
      label("outage with a straggler"),
      straggler.outageMs,
      "ms",
      `loading took ${straggler.loadingMs.toFixed(0)} ms`,
    ),
    reported(
      label("outage after a rack is lost"),
      rack.outageMs,
      "ms",
      `${rack.loaders.size} nodes load small partitions`,
    ),
    reported(label("writes held up by a failed switch"), stallMs, "ms", "no recovery starts"),
  ]);
};
