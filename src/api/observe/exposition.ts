/** A series. A histogram's or a summary's has a `suffix`, such as `_sum`. */
export type Sample = [labels: Record<string, string>, value: number | boolean, suffix?: string];

/** One metric in Prometheus's text format. The router's histograms arrive counted, which no client library takes. */
export function metric(
  name: string,
  type: 'counter' | 'gauge' | 'histogram' | 'summary',
  help: string,
  samples: Sample[],
): string {
  const lines = samples.map(([labels, value, suffix = '']) => {
    const pairs = Object.entries(labels).map(
      ([label, text]) => `${label}="${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
    );
    return `${name}${suffix}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${Number(value)}\n`;
  });
  return lines.length > 0 ? `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}` : '';
}
