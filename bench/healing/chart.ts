/** Draws throughput over time through node failures, as `docs/charts/failures.svg`. */
import { mkdirSync, writeFileSync } from "node:fs";

export const INTERVAL_MS = 100;

/** Each is the number of an interval. */
export interface Outage {
  killed: number;
  down: number;
  healthy: number;
}

const FOLDER = new URL("../../docs/charts/", import.meta.url);
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [720, 260, 56, 704, 48, 220];
const TITLE = "YCSB B operations a second: hybrid 3+2 on seven nodes, two killed in turn";

export function writeChart(rates: number[], outages: Outage[]): void {
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(new URL("failures.svg", FOLDER), drawChart(rates, outages));
}

function drawChart(rates: number[], outages: Outage[]): string {
  const rateTicks = ticks(Math.max(...rates));
  const rateMax = rateTicks.at(-1)!;
  const seconds = rates.length * INTERVAL_MS / 1000;
  const x = (interval: number) => round(LEFT + (RIGHT - LEFT) * interval / rates.length);
  const y = (rate: number) => round(BOTTOM - (BOTTOM - TOP) * rate / rateMax);
  const text = (x: number, y: number, anchor: string, content: string) =>
    `<text x="${x}" y="${y}" text-anchor="${anchor}">${content}</text>`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" ` +
    `font-family="sans-serif" font-size="12" fill="#333">`,
    `<title>${TITLE}</title>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(LEFT, 18, "start", TITLE),
    ...outages.flatMap(({ killed, healthy }) => [
      `<path d="M${x(killed)} ${TOP}H${x(healthy)}V${BOTTOM}H${x(killed)}" fill="#fbe9dc"/>`,
      text(x(killed), TOP - 6, "start", "SIGKILL to healthy"),
    ]),
    ...rateTicks.flatMap((rate) => [
      `<path d="M${LEFT} ${y(rate)}H${RIGHT}" stroke="#ddd"/>`,
      text(LEFT - 6, y(rate) + 4, "end", rate.toLocaleString("en")),
    ]),
    ...ticks(seconds).filter((second) => second <= seconds).map((second) =>
      text(x(second * 1000 / INTERVAL_MS), BOTTOM + 18, "middle", `${second} s`)
    ),
    `<polyline fill="none" stroke="#1f5fa8" stroke-width="1.5" points="${
      rates.map((rate, at) => `${x(at + 0.5)},${y(rate)}`).join(" ")
    }"/>`,
    "</svg>\n",
  ].join("\n");
}

/** Round numbers from 0 to the first that reaches `most`. */
function ticks(most: number): number[] {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, most / 6)));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((step) => most / step <= 6)!;
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, index) => index * step);
}

function round(value: number): number {
  return Math.round(value * 10) / 10;
}
