/** Figures as Markdown tables: printed with their targets, and without them in the docs. */
import type { Figure } from "./figure.ts";

export const PAGES = { users: "docs/performance.md", internals: "docs/internals/performance.md" };

type Pages = Record<keyof typeof PAGES, string>;
/** Cells by their headings. */
type Row = Record<string, string | undefined>;

function rowOf({ measure, columns, value, detail }: Figure, target?: string): Row {
  const result = columns === undefined ? "Result" : "Ratio";
  return { Measure: measure, ...columns, [result]: value, Target: target, Notes: detail };
}

/** Rows with the same columns share a table, which leaves out those that are empty throughout. */
function tablesOf(rows: Row[]): string {
  const line = (cells: string[]) => `| ${cells.join(" | ")} |`;
  return [...Map.groupBy(rows, (row) => Object.keys(row).join("|")).values()].map((group) => {
    const headings = Object.keys(group[0]).filter((heading) => group.some((row) => row[heading]));
    const body = group.map((row) => headings.map((heading) => row[heading] ?? ""));
    return [headings, headings.map(() => "---"), ...body].map(line).join("\n");
  }).join("\n\n");
}

export function printed(figures: Figure[]): string {
  return tablesOf(figures.map((figure) => {
    const { target } = figure;
    return rowOf(figure, target && `${target.isMet ? "" : "**missed** "}${target.text}`);
  }));
}

/**
 * The pages' texts, with the tables between the markers that bear the benchmark's name. If the users'
 * page has no such marker, every row is internal.
 */
export function recorded(pages: Pages, name: string, figures: Figure[]): Pages {
  const section = new RegExp(`(<!-- ${name} -->)[^]*?(<!-- end -->)`);
  const usual = section.test(pages.users) ? "users" : "internals";
  const fill = (page: keyof Pages) => {
    const rows = figures.filter(({ place = usual }) => place === page).map((one) => rowOf(one));
    if (rows.length > 0 && !section.test(pages[page])) {
      throw new Error(`${PAGES[page]} has no marker for ${name}`);
    }
    const tables = tablesOf(rows);
    return pages[page].replace(section, (_, open, close) => `${open}\n\n${tables}\n\n${close}`);
  };
  return { users: fill("users"), internals: fill("internals") };
}
