/** Shortens names so that they still differ. */

const SEPARATOR = /[.:_-]/;

/** A label for each of the different `names`, with at most `length` characters. */
export function labelsOf(names: string[], length: number): Map<string, string> {
  const labels = names.map((name) => name.length <= length ? name : shorten(name, names, length));
  return new Map(names.map((name, at) => {
    const label = labels[at];
    if (label === name || labels.indexOf(label) === labels.lastIndexOf(label)) return [name, label];
    // It differs from the others in more places than fit.
    const mark = `…#${at + 1}`;
    return [name, name.slice(0, length - mark.length) + mark];
  }));
}

/** Keeps the places where it parts from another name, then the words around them, then its start. */
function shorten(name: string, names: string[], length: number): string {
  const forks = [...new Set(names.flatMap((other) => other === name ? [] : forkOf(name, other)))];
  const distance = (at: number, fork: number) => {
    const between = at < fork ? name.slice(at, fork) : name.slice(fork + 1, at + 1);
    return SEPARATOR.test(between) ? name.length + at : between.length;
  };
  const ranks = Array.from(
    { length: name.length },
    (_, at) => Math.min(name.length + at, ...forks.map((fork) => distance(at, fork))),
  );
  const kept = new Set<number>();
  let label = "";
  for (const at of [...ranks.keys()].sort((a, b) => ranks[a] - ranks[b])) {
    kept.add(at);
    const longer = ranks.map((_, one) => kept.has(one) ? name[one] : "…").join("")
      .replace(/…+/g, "…");
    if (longer.length > length) break;
    label = longer;
  }
  return label;
}

/** The first place at which they differ, or the last of a name that the other starts with. */
function forkOf(name: string, other: string): number {
  let at = 0;
  while (at < name.length - 1 && name[at] === other[at]) at++;
  return at;
}
