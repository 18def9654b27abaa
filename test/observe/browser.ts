/**
 * The status page in Chromium. `WEFT_CHROMIUM` names the browser, and `WEFT_SCREENSHOTS` a folder in
 * which to leave a picture of each step.
 */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import process from "node:process";
import { type Browser, chromium, type Page } from "playwright-core";
import { until } from "../../bench/cluster.ts";

export const BROWSER = process.env.WEFT_CHROMIUM ?? "chromium";

export function launchBrowser(): Promise<Browser> {
  const executablePath = execFileSync("which", [BROWSER], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath });
}

export class Tab {
  /** Errors, breaches of the content security policy, and requests to anywhere else. */
  readonly #faults: string[] = [];

  constructor(readonly page: Page, readonly origin: string) {
    page.on("pageerror", (error) => this.#faults.push(error.message));
    page.on("console", (message) => {
      const isPoll = message.location().url.endsWith("/status.json");
      if (!isPoll) this.#faults.push(message.text());
    });
    page.on("request", (request) => {
      if (!request.url().startsWith(origin)) this.#faults.push(request.url());
    });
  }

  static async open(browser: Browser, origin: string): Promise<Tab> {
    return new Tab(await browser.newPage({ viewport: { width: 1200, height: 1000 } }), origin);
  }

  /** The text of all that match, joined by `|`. */
  async text(selector: string): Promise<string> {
    return (await this.page.locator(selector).allTextContents()).join("|");
  }

  /** Waits until it does, and returns the match. */
  shows(selector: string, pattern: RegExp): Promise<RegExpExecArray> {
    let text = "";
    return until(
      () => `${selector} to match ${pattern}, not ${text}; ${this.#faults}`,
      async () => pattern.exec(text = await this.text(selector)),
    );
  }

  async photograph(name: string): Promise<void> {
    const folder = process.env.WEFT_SCREENSHOTS;
    if (folder) await this.page.screenshot({ path: `${folder}/${name}.png`, fullPage: true });
  }

  step(t: Deno.TestContext, name: string, body: () => Promise<void>): Promise<boolean> {
    return t.step(name, async () => {
      try {
        await body();
      } finally {
        await this.photograph(name);
      }
      assert.deepEqual(this.#faults.splice(0), []);
    });
  }
}
