/**
 * The faults. Each picks its victims among the members that no other fault holds, and gives null if
 * the budget refuses it. Otherwise it starts at once, and its promise settles when it is undone.
 */
import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { until } from "../../bench/cluster.ts";
import { WeftError } from "../../src/client/mod.ts";
import type { Random } from "../sim/random.ts";
import type { Budget } from "./budget.ts";
import { CROWDS, type Impairment } from "./network.ts";
import type { Member, Rig } from "./rig.ts";

export interface Stage {
  rig: Rig;
  random: Random;
  budget: Budget;
  /** The nodes that no fault holds, shuffled. There are at least three. */
  free: Member[];
  isCoordinatorFree: boolean;
}

export interface Strike {
  victims: Member[];
  undone: Promise<unknown>;
}

export type Fault = (stage: Stage) => Strike | null;

export const FAULTS: Record<string, Fault> = {
  "kill": (stage) => kill(stage, stage.free.slice(0, 1)),
  "kill two": (stage) => kill(stage, stage.free.slice(0, 2)),
  "kill the coordinator": (stage) => killCoordinator(stage, false),
  "wipe the coordinator": (stage) => killCoordinator(stage, true),
  "kill the coordinator and a node": killCoordinatorAndNode,
  "terminate": terminate,
  "replace": replace,
  "drain": drain,
  "pause": (stage) => pause(stage, stage.random.integer(1, 2)),
  "pause three": (stage) => pause(stage, 3),
  "isolate": (stage) => isolate(stage, 1, (affects) => hold(stage, bothWays(affects))),
  "split": (stage) => isolate(stage, 3, (affects) => hold(stage, bothWays(affects))),
  "cut one way": cutOneWay,
  "cut a pair": cutPair,
  "flap": (stage) => isolate(stage, 1, (affects) => flap(stage, bothWays(affects))),
  "delay": (stage) =>
    isolate(stage, 1, (affects) => hold(stage, bothWays(affects), stage.random.scaled(5, 700))),
  "slow down": (stage) => isolate(stage, 1, (affects) => slowDown(stage, bothWays(affects))),
  "reset": (stage) => isolate(stage, 1, (affects) => reset(stage, bothWays(affects))),
  "cut off clients": cutOffClients,
};

type Affects = Impairment["affects"];

/** From too short to be noticed to long enough for a repair to be well under way. */
const awhile = ({ random }: Stage) => delay(random.scaled(200, 6000));

const bothWays = (affects: Affects): Affects => (from, to) =>
  affects(from, to) || affects(to, from);

function kill(stage: Stage, victims: Member[]): Strike | null {
  if (!stage.budget.crash(victims)) return null;
  return { victims, undone: Promise.all(victims.map((victim) => bounce(stage, victim))) };
}

async function bounce(stage: Stage, victim: Member, meanwhile = () => {}): Promise<void> {
  await stage.rig.stop(victim, "SIGKILL");
  meanwhile();
  if (stage.random.chance(0.7)) await awhile(stage);
  stage.rig.restart(victim);
  await rejoined(stage, victim);
}

/** A signal would otherwise find a process that has yet to install its handlers or to join. */
function rejoined({ rig }: Stage, member: Member): Promise<unknown> {
  return until(`${member.address} to be back`, async () => {
    rig.checkProcesses();
    const status = await rig.status();
    if (member === rig.coordinator) return status?.nodes.length;
    return status?.nodes.some(({ pid }) => pid === member.server.pid) || delay(200);
  });
}

function killCoordinator(stage: Stage, wipe: boolean): Strike | null {
  const { rig, free } = stage;
  // A blank coordinator rightly founds a new cluster if the first node that it meets is blank too.
  if (!stage.isCoordinatorFree || (wipe && free.length < rig.nodes.length)) return null;
  const undone = bounce(stage, rig.coordinator, () => wipe && rig.wipeCoordinator());
  return { victims: [rig.coordinator], undone };
}

function killCoordinatorAndNode(stage: Stage): Strike | null {
  const strike = stage.isCoordinatorFree ? kill(stage, stage.free.slice(0, 1)) : null;
  if (strike === null) return null;
  const { coordinator } = stage.rig;
  const undone = Promise.all([strike.undone, bounce(stage, coordinator)]);
  return { victims: [...strike.victims, coordinator], undone };
}

/** It is booked as a crash, since a node that cannot hand over its roles exits all the same. */
function terminate(stage: Stage): Strike | null {
  const [victim] = stage.free;
  if (!stage.budget.crash([victim])) return null;
  const undone = stage.rig.stop(victim, "SIGTERM").then(() => {
    stage.rig.restart(victim);
    return rejoined(stage, victim);
  });
  return { victims: [victim], undone };
}

/** A node joins on a new address while another leaves for good. */
function replace(stage: Stage): Strike | null {
  const { rig, budget, free: [victim] } = stage;
  if (!budget.crash([victim])) return null;
  const victims = [victim];
  const joined = rig.addNode().then((node) => {
    victims.push(node);
    return rejoined(stage, node);
  });
  const left = rig.stop(victim, "SIGTERM").then(async () => {
    // If it could not say that it is leaving, a blank coordinator would wait for it.
    await administer(stage, "drain", victim);
    await until(`${victim.address} to be forgotten`, async () => {
      return (await rig.status())?.nodes.every(({ address }) => address !== victim.address) ||
        delay(200);
    });
    rig.nodes.splice(rig.nodes.indexOf(victim), 1);
  });
  return { victims, undone: Promise.all([joined, left]) };
}

function drain(stage: Stage): Strike {
  const [victim] = stage.free;
  const undone = administer(stage, "drain", victim).then(() => awhile(stage))
    .then(() => administer(stage, "rejoin", victim));
  return { victims: [victim], undone };
}

/** Asks until a coordinator has done it, or says that it knows no such node any more. */
function administer({ rig }: Stage, command: "drain" | "rejoin", { address }: Member) {
  return until(
    `${command} of ${address}`,
    () =>
      rig.admin.send(command, { address }).then(() => true, (error) => {
        assert(error instanceof WeftError, error);
        return error.code === "invalid";
      }),
  );
}

function disturb(stage: Stage, victims: Member[], act: () => Promise<void>): Strike | null {
  const end = stage.budget.disturb(victims);
  return end && { victims, undone: act().finally(end) };
}

function pause(stage: Stage, count: number): Strike | null {
  const victims = stage.free.slice(0, count);
  return disturb(stage, victims, async () => {
    for (const { server } of victims) server.signal("SIGSTOP");
    await awhile(stage);
    for (const { server } of victims) server.signal("SIGCONT");
  });
}

/** One crowd of clients stays with the victims, and would see any stale value that they serve. */
function isolate(stage: Stage, count: number, act: (outward: Affects) => Promise<void>) {
  const victims = stage.free.slice(0, count);
  const side = victims.map(({ address }) => address);
  const outward: Affects = (from, to) =>
    side.includes(from) && !side.includes(to) && to !== CROWDS[0];
  return disturb(stage, victims, () => act(outward));
}

function cutOneWay(stage: Stage): Strike | null {
  const isDeaf = stage.random.chance(0.5);
  return isolate(stage, 1, (out) => hold(stage, isDeaf ? (from, to) => out(to, from) : out));
}

/** The coordinator hears both, and must choose. */
function cutPair(stage: Stage): Strike | null {
  const victims = stage.free.slice(0, 2);
  const affects: Affects = (from, to) => from === victims[0].address && to === victims[1].address;
  return disturb(stage, victims, () => hold(stage, bothWays(affects)));
}

/** They hold cached copies that the nodes cannot recall. */
function cutOffClients(stage: Stage): Strike {
  const crowd = stage.random.pick(CROWDS);
  return { victims: [], undone: hold(stage, (_from, to) => to === crowd) };
}

async function hold(stage: Stage, affects: Affects, delayMs = Infinity): Promise<void> {
  const heal = stage.rig.network.impair({ affects, delayMs });
  await awhile(stage);
  if (stage.random.chance(0.3)) stage.rig.network.reset(bothWays(affects));
  heal();
}

/** For long enough that the node is set aside. */
async function slowDown({ rig, random }: Stage, affects: Affects): Promise<void> {
  const heal = rig.network.impair({ affects, delayMs: random.scaled(50, 200) });
  await delay(random.between(4000, 8000));
  heal();
}

async function flap({ rig, random }: Stage, affects: Affects): Promise<void> {
  for (let left = random.integer(2, 5); left > 0; left--) {
    const heal = rig.network.impair({ affects, delayMs: Infinity });
    await delay(random.between(300, 1600));
    heal();
    await delay(random.scaled(20, 600));
  }
}

async function reset({ rig, random }: Stage, affects: Affects): Promise<void> {
  for (let left = random.integer(1, 8); left > 0; left--) {
    rig.network.reset(affects);
    await delay(random.scaled(10, 400));
  }
}
