/** The status page's files. They are imported as text, so every build carries them inside. */
import chart from "./page/chart.js" with { type: "text" };
import dom from "./page/dom.js" with { type: "text" };
import format from "./page/format.js" with { type: "text" };
import icon from "./page/icon.svg" with { type: "text" };
import index from "./page/index.html" with { type: "text" };
import main from "./page/main.js" with { type: "text" };
import ring from "./page/ring.js" with { type: "text" };
import style from "./page/style.css" with { type: "text" };
import summary from "./page/summary.js" with { type: "text" };
import tables from "./page/tables.js" with { type: "text" };
import traffic from "./page/traffic.js" with { type: "text" };

const scripts = Object.entries({ chart, dom, format, main, ring, summary, tables, traffic });

/** By path. */
export const ASSETS: ReadonlyMap<string, { type: string; body: string }> = new Map([
  ["/", { type: "text/html; charset=utf-8", body: index }],
  ["/style.css", { type: "text/css; charset=utf-8", body: style }],
  ["/icon.svg", { type: "image/svg+xml", body: icon }],
  ...scripts.map(([name, body]) =>
    [`/${name}.js`, { type: "text/javascript; charset=utf-8", body }] as const
  ),
]);
