/** The problems, worst first, each with its cause and what to do. */
import type { ClusterStatus, Problem, ProblemKind } from "../../../protocol/admin.ts";
import { groupBy } from "../../base/group_by.ts";
import { counted } from "../../base/quantities.ts";
import { commandFor, listed } from "../../status/summary.ts";
import { byId, type Content, html, show, type Tone } from "./dom.ts";

/** The rest are folded away, so that the figures stay in sight. */
const UNFOLDED_MAX = 4;
/** So that one problem of many nodes hides no other. */
const ALIKE_MAX = 2;

const SEVERITY_TONES: Record<Problem["severity"], Tone> = {
  critical: "bad",
  warning: "warn",
  info: "busy",
};

/** The figures show these, with a bar. */
const SHOWN_ELSEWHERE: ProblemKind[] = ["repairing", "reshaping"];

export function showProblems({ problems, coordinator, nodes }: ClusterStatus): void {
  // A pasted command must reach this cluster, and a process of it that runs.
  const server = coordinator ??
    nodes.find(({ state }) => state !== "down")?.address ?? null;
  // Nodes fall behind the map many times in a repair, and the page would jump each time.
  const all = problems.filter(({ kind }) =>
    !SHOWN_ELSEWHERE.includes(kind) && (kind !== "node-behind" || problems.length === 1)
  );
  const byKind = groupBy(all, ({ kind }) => kind);
  const first = all.filter((one) => byKind.get(one.kind)!.indexOf(one) < ALIKE_MAX)
    .slice(0, UNFOLDED_MAX);
  const folded = all.filter((one) => !first.includes(one));
  const itemsOf = (some: Problem[]) => some.map((one) => item(one, commandFor(one, server)));
  const subjects = new Set(folded.map(({ subject }) => subject.name || "the cluster"));
  byId("problems").hidden = all.length === 0;
  byId("folded").hidden = folded.length === 0;
  show("first-problems", ...itemsOf(first));
  show("folded-count", `${counted(folded.length, "more problem")}, with ${listed([...subjects])}`);
  show("folded-problems", ...itemsOf(folded));
}

function item({ kind, severity, subject, cause, advice }: Problem, command: string | null) {
  const about = html("span", "subject", `${subject.type} ${subject.name}`.trim());
  return html(
    "li",
    { class: `problem ${SEVERITY_TONES[severity]}`, "data-kind": kind },
    html("p", "about", html("span", "severity", severity), " ", about),
    html("p", "cause", ...marked(cause)),
    advice === "" ? "" : html("p", "advice", ...marked(advice), command === null ? "" : ":"),
    command === null ? "" : html(
      "p",
      "command",
      html(
        "code",
        "",
        ...command.split(/( )/).map((part) => part === " " ? part : html("span", "", part)),
      ),
      html("button", { type: "button", "aria-label": `Copy ${command}` }, "Copy"),
    ),
  );
}

/** What stands between backticks is code. */
function marked(text: string): Content[] {
  return text.split("`").map((part, at) => at % 2 === 0 ? part : html("code", "", part));
}

/** For a click anywhere among the problems. */
export function copyCommand({ target }: Event): void {
  if (!(target instanceof HTMLButtonElement)) return;
  getSelection()?.selectAllChildren(target.previousElementSibling!);
  // Over plain HTTP, only a page from loopback has `navigator.clipboard`.
  const isCopied = document.execCommand("copy");
  show("copied", isCopied ? "Copied" : "Selected: copy it with the keyboard");
  setTimeout(show, 2000, "copied");
}
