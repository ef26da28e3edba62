const SAMPLE = /^(\w+)(?:\{((?:\w+="(?:[^"\\\n]|\\["\\n])*",?)*)\})? (\S+)$/;

/** Prometheus text as `{ name, labels, value }`. Throws on a line that a server would refuse. */
export function parse(text) {
  const lines = text.split('\n').filter((line) => line && !/^# (HELP|TYPE) /.test(line));
  const series = lines.map((line) => line.replace(/ \S+$/, ''));
  if (new Set(series).size < series.length) throw new Error(`A series is repeated in:\n${text}`);
  return lines.map((line) => {
    const [, name, labels = '', value] = SAMPLE.exec(line) ?? [];
    if (!Number.isFinite(Number(value))) throw new Error(`Not a sample: ${line}`);
    const pairs = [...labels.matchAll(/(\w+)=("(?:[^"\\]|\\.)*")/g)];
    return {
      name,
      labels: Object.fromEntries(pairs.map(([, key, quoted]) => [key, JSON.parse(quoted)])),
      value: Number(value),
    };
  });
}

export const named = (samples, stem) => samples.filter(({ name }) => name === `forefetch_${stem}`);
export const sum = (samples, stem) =>
  named(samples, stem).reduce((total, { value }) => total + value, 0);
