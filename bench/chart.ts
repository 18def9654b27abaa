/** Grouped horizontal bars, as an SVG file beside the manual. */
import { mkdirSync, writeFileSync } from "node:fs";

const COLOURS = ["#0b7285", "#c2410c", "#6741d9", "#868e96"];
const [WIDTH, LABEL_WIDTH, VALUE_WIDTH, BAR_HEIGHT, GAP, TOP] = [720, 190, 60, 14, 12, 58];

export interface BarChart {
  title: string;
  series: string[];
  /** A value for each series. */
  groups: { label: string; values: number[] }[];
}

export function writeBarChart(name: string, { title, series, groups }: BarChart): void {
  const most = Math.max(...groups.flatMap(({ values }) => values));
  const groupHeight = series.length * BAR_HEIGHT + GAP;
  const height = TOP + groups.length * groupHeight;
  const text = (x: number, y: number, words: string, more = "") =>
    `<text x="${x.toFixed(0)}" y="${y}"${more}>${words}</text>`;
  const bar = (x: number, y: number, width: number, index: number) =>
    `<rect x="${x}" y="${y}" width="${width.toFixed(1)}" height="${BAR_HEIGHT - 2}" fill="${
      COLOURS[index]
    }"/>`;
  const legend = series.flatMap((words, index) => {
    const x = LABEL_WIDTH + index * 130;
    return [bar(x, 32, 12, index), text(x + 17, 42, words)];
  });
  const bars = groups.flatMap(({ label, values }, at) => {
    const top = TOP + at * groupHeight;
    return [
      text(LABEL_WIDTH - 8, top + (groupHeight - GAP) / 2 + 3, label, ' text-anchor="end"'),
      ...values.flatMap((value, index) => {
        const width = value / most * (WIDTH - LABEL_WIDTH - VALUE_WIDTH);
        const y = top + index * BAR_HEIGHT;
        const shown = value < 10 ? value.toFixed(2) : Math.round(value).toLocaleString("en");
        return [bar(LABEL_WIDTH, y, width, index), text(LABEL_WIDTH + width + 5, y + 10, shown)];
      }),
    ];
  });
  const lines = [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="12">`,
    `<rect width="${WIDTH}" height="${height}" fill="white"/>`,
    text(10, 20, title, ' font-size="14" font-weight="bold"'),
    ...legend,
    ...bars,
    "</svg>\n",
  ];
  const folder = new URL("../docs/charts/", import.meta.url);
  mkdirSync(folder, { recursive: true });
  writeFileSync(new URL(`${name}.svg`, folder), lines.join("\n"));
}
