import { Sandbox } from '../tools/sandbox.ts';
import { closing, printTable } from './measure.ts';

// The same figures at the usual size and at ten times that, each from an agent of its own.

export type Figures = Record<string, number>;

export async function fresh(
  measure: (sandbox: Sandbox, size: number) => Promise<Figures>,
  size: number,
): Promise<Figures> {
  const sandbox = new Sandbox();
  return closing([sandbox], () => sandbox.startAgent().then(() => measure(sandbox, size)));
}

export function compare(title: string, sizes: string[], [usual, large]: [Figures, Figures]): void {
  const row = ([name, value]: [string, number]): string[] => {
    const more = large[name] ?? Number.NaN;
    return [name, value.toFixed(0), more.toFixed(0), (more / value).toFixed(1)];
  };
  printTable(title, ['Figure', ...sizes, 'Ratio'], Object.entries(usual).map(row));
}
