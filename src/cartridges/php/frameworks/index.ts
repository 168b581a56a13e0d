import type { PhpFramework } from './framework.ts';
import { laravel } from './laravel.ts';
import { symfony } from './symfony.ts';
import { wordpress } from './wordpress.ts';

export const PHP_FRAMEWORKS: PhpFramework[] = [laravel, symfony, wordpress];

export function frameworkOf(repo: string): PhpFramework | undefined {
  return PHP_FRAMEWORKS.find((framework) => framework.detect({ repo }) !== undefined);
}
