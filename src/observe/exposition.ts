/** Writes Prometheus's text format, version 0.0.4. */

export const EXPOSITION_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export type Labels = Record<string, string>;
export type Samples = number | [Labels, number][];

/** Plain data, so that one process can give its own to another. JSON has no NaN, so values are text. */
export interface MetricFamily {
  name: string;
  type: string;
  help: string;
  samples: [name: string, labels: Labels, value: string][];
}

export class Exposition {
  readonly #families = new Map<string, MetricFamily>();

  get families(): MetricFamily[] {
    return [...this.#families.values()];
  }

  get text(): string {
    return this.families.map(({ name, type, help, samples }) =>
      `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${samples.map(lineOf).join("")}`
    ).join("");
  }

  /** Adds another's samples, with more labels. */
  include(families: MetricFamily[], common: Labels): void {
    for (const { name, type, help, samples } of families) {
      const own = this.#family(name, type, help, []).samples;
      for (const [name, labels, value] of samples) {
        own.push([name, { ...common, ...labels }, value]);
      }
    }
  }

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
    const { samples } = this.#family(name, "histogram", help, []);
    let total = 0;
    counts.forEach((count, at) => {
      samples.push([`${name}_bucket`, { le: `${bounds[at] ?? "+Inf"}` }, `${total += count}`]);
    });
    samples.push([`${name}_sum`, {}, `${sum}`], [`${name}_count`, {}, `${total}`]);
  }

  #family(name: string, type: string, help: string, samples: Samples): MetricFamily {
    const family = this.#families.get(name) ?? { name, type, help, samples: [] };
    this.#families.set(name, family);
    if (typeof samples === "number") family.samples.push([name, {}, `${samples}`]);
    else for (const [labels, value] of samples) family.samples.push([name, labels, `${value}`]);
    return family;
  }
}

function lineOf([name, labels, value]: MetricFamily["samples"][0]): string {
  const pairs = Object.entries(labels).map(([label, text]) =>
    `${label}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`
  );
  return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`;
}
