/** The manual's own rules. Tests of what a page says lie beside the tests of its subject. */
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** Each Markdown file's text, by its path. */
const PAGES = new Map(
  ["docs", "protocol", "deploy", "examples"]
    .flatMap((folder) =>
      readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name))
    )
    .filter((file) => file.endsWith(".md"))
    .concat("README.md")
    .map((file) => [file, readFileSync(join(ROOT, file), "utf8")]),
);

/** The manual with a line added to a page, which may be a new one. */
function planted(page, line) {
  return new Map(PAGES).set(page, `${PAGES.get(page) ?? ""}\n${line}\n`);
}

function withoutCodeBlocks(text) {
  return text.replaceAll(/^ *```.*?^ *```/gms, "");
}

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(text) {
  return [...withoutCodeBlocks(text).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading.toLowerCase().replaceAll(/[^\w -]/g, "").replaceAll(" ", "-")
  );
}

/** Every link within the repository. */
function linksOf(pages) {
  return [...pages].flatMap(([page, text]) =>
    [...withoutCodeBlocks(text).matchAll(/\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]*))?\)/g)].map((
      [, path, anchor],
    ) => ({ page, target: path === "" ? page : join(dirname(page), path), anchor }))
  );
}

function brokenLinks(pages) {
  return linksOf(pages)
    .filter(({ target, anchor }) =>
      anchor === undefined
        ? !existsSync(join(ROOT, target))
        : !anchorsOf(pages.get(target) ?? "").includes(anchor)
    )
    .map(({ page, target, anchor }) => `${page} > ${target}${anchor ? `#${anchor}` : ""}`);
}

Deno.test("every link in the manual leads to a file, and to a heading if it names one", () => {
  assert.deepEqual(brokenLinks(PAGES), []);
  assert.deepEqual(brokenLinks(planted("docs/a.md", "[a](b.md) [b](../README.md#c) [c](#d)")), [
    "docs/a.md > docs/b.md",
    "docs/a.md > README.md#c",
    "docs/a.md > docs/a.md#d",
  ]);
});

const INSIDER_WORDS = /\b(?:arena|delta|tail|chunk|heir|commit mark|spool|term)s?\b/gi;
const SOURCE_PATHS = /\b(?:src|test|bench|tools)\/[\w/.]*|\w+\.ts\b/g;

/** Code is passed over for words, since `tail -1` is a command and memcached's errors are its own. */
function internalsShownToUsers(pages) {
  return [...pages]
    .filter(([page]) => page === "README.md" || /^docs\/(?!internals\/)/.test(page))
    .flatMap(([page, text]) =>
      [
        ...withoutCodeBlocks(text).replaceAll(/`[^`]*`/g, "").match(INSIDER_WORDS) ?? [],
        ...text.match(SOURCE_PATHS) ?? [],
      ].map((found) => `${page}: ${found}`)
    );
}

Deno.test("a user's pages name no internals and no source file", () => {
  assert.deepEqual(internalsShownToUsers(PAGES), []);
  const line = "Spools, as in `src/a.ts`, but not `tail` or details";
  assert.deepEqual(internalsShownToUsers(planted("docs/operating/a.md", line)), [
    "docs/operating/a.md: Spools",
    "docs/operating/a.md: src/a.ts",
  ]);
});

Deno.test("the index lists every page", () => {
  const listed = linksOf(PAGES).filter(({ page }) => page === "docs/README.md");
  const known = new Set(["docs/README.md", ...listed.map(({ target }) => target)]);
  const pages = [...PAGES.keys()].filter((page) => page.startsWith("docs/"));
  assert.deepEqual(pages.filter((page) => !known.has(page)), []);
});

Deno.test("a new user's pages read in half an hour, at 200 words a minute", () => {
  const numbered = (page) =>
    [...PAGES.get(page).matchAll(/\d\. \[.*?\]\((.*?)\)/g)].map(([, path]) =>
      join(dirname(page), path)
    );
  const path = numbered("README.md");
  assert.deepEqual(numbered("docs/README.md"), path);
  assert.equal(path[0], "docs/getting-started.md");
  const words = ["README.md", ...path]
    .flatMap((page) => PAGES.get(page).split(/\s+/))
    .filter((word) => /\w/.test(word));
  assert.ok(words.length <= 6000, `${words.length} words`);
});
