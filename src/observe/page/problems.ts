/** The problems, worst first, each with its cause and what to do. */
import type { ClusterStatus, Problem, ProblemKind } from "../../../protocol/admin.ts";
import { counted } from "../../base/quantities.ts";
import { commandFor } from "../../status/summary.ts";
import { byId, type Content, html, show, type Tone } from "./dom.ts";

/** The rest are folded away, so that the figures stay in sight. */
const UNFOLDED_MAX = 4;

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
  const items = problems.filter(({ kind }) => !SHOWN_ELSEWHERE.includes(kind)).map((problem) =>
    item(problem, commandFor(problem, server))
  );
  const folded = items.splice(UNFOLDED_MAX);
  byId("problems").hidden = items.length === 0;
  byId("folded").hidden = folded.length === 0;
  show("first-problems", ...items);
  show("folded-count", counted(folded.length, "more problem"));
  show("folded-problems", ...folded);
}

function item(
  { kind, severity, subject, cause, advice }: Problem,
  command: string | null,
) {
  const about = html(
    "span",
    "subject",
    `${subject.type} ${subject.name}`.trim(),
  );
  return html(
    "li",
    { class: `problem ${SEVERITY_TONES[severity]}`, "data-kind": kind },
    html("p", "about", html("span", "severity", severity), " ", about),
    html("p", "cause", cause),
    advice === "" ? "" : html("p", "advice", ...marked(advice), command === null ? "" : ":"),
    command === null ? "" : html(
      "p",
      "command",
      html(
        "code",
        "",
        ...command.split(/( )/).map((part) => part === " " ? part : html("span", "", part)),
      ),
      html(
        "button",
        { type: "button", "aria-label": `Copy ${command}` },
        "Copy",
      ),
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
