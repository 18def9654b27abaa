/** Listens in on the simulated network. */
import type { Network } from "../network.ts";

export type Listener = (bytes: Uint8Array, from: string, to: string) => Uint8Array;

/** Passes every write on the connections made from now on through `listener`. */
export function tap(network: Network, listener: Listener): void {
  const dial = network.dial.bind(network);
  network.dial = (...call) => {
    const near = dial(...call);
    for (const end of [near, near.other]) {
      const write = end.write.bind(end);
      end.write = (bytes) => write(listener(bytes, end.address, end.other.address));
    }
    return near;
  };
}
