/** A table that a narrow screen shows as a list, with each value under the name of its column. */
import { type Content, html } from "./dom.ts";

export interface TableColumn<Item> {
  title: string;
  /** `wide` takes a whole line of a narrow screen. */
  kind?: "number" | "wide";
  cell(item: Item): Content;
}

/** The first column names the rows. The roles keep it a table to a screen reader in either layout. */
export function table<Item>(label: string, items: Item[], columns: TableColumn<Item>[]): Element {
  const row = (cells: Element[]) => html("tr", { role: "row" }, ...cells);
  const titles = columns.map(({ title, kind = "text" }) =>
    html("th", { role: "columnheader", class: kind }, title)
  );
  const cellsOf = (item: Item) =>
    columns.map(({ title, kind = "text", cell }, at) =>
      at === 0
        ? html("th", { role: "rowheader" }, cell(item))
        : html("td", { role: "cell", class: kind, "data-title": title }, cell(item))
    );
  return html(
    "table",
    { role: "table", "aria-label": label },
    html("thead", "", row(titles)),
    html("tbody", "", ...items.map((item) => row(cellsOf(item)))),
  );
}
