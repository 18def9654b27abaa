/** Writes Prometheus's text format, version 0.0.4. */

export const EXPOSITION_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export type Labels = Record<string, string>;
export type Samples = number | [Labels, number][];

export class Exposition {
  text = "";

  counter(name: string, help: string, samples: Samples): void {
    this.#family(name, "counter", help, samples);
  }

  gauge(name: string, help: string, samples: Samples): void {
    this.#family(name, "gauge", help, samples);
  }

  /** `counts` are not cumulative, and have one more entry than `bounds`, for all beyond. */
  histogram(
    name: string,
    help: string,
    { bounds, counts, sum }: { bounds: number[]; counts: number[]; sum: number },
  ): void {
    this.#family(name, "histogram", help, []);
    let total = 0;
    counts.forEach((count, at) => {
      this.#sample(`${name}_bucket`, { le: `${bounds[at] ?? "+Inf"}` }, total += count);
    });
    this.#sample(`${name}_sum`, {}, sum);
    this.#sample(`${name}_count`, {}, total);
  }

  #family(name: string, type: string, help: string, samples: Samples): void {
    this.text += `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
    if (typeof samples === "number") this.#sample(name, {}, samples);
    else for (const [labels, value] of samples) this.#sample(name, labels, value);
  }

  #sample(name: string, labels: Labels, value: number): void {
    const pairs = Object.entries(labels).map(([label, text]) =>
      `${label}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`
    );
    this.text += `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`;
  }
}
