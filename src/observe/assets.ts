/** The status page's files. They are imported as text, so every build carries them inside. */
import icon from "./page/icon.svg" with { type: "text" };
import index from "./page/index.html" with { type: "text" };
import script from "./page/main.min.js" with { type: "text" };
import style from "./page/style.css" with { type: "text" };

/** By path. */
export const ASSETS: ReadonlyMap<string, { type: string; body: string }> = new Map([
  ["/", { type: "text/html; charset=utf-8", body: index }],
  ["/main.js", { type: "text/javascript; charset=utf-8", body: script }],
  ["/style.css", { type: "text/css; charset=utf-8", body: style }],
  ["/icon.svg", { type: "image/svg+xml", body: icon }],
]);
