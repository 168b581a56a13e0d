const STABLE_AFTER_MS = 30_000;

/** How long each process that keeps failing waits before its next start. */
export class Restarts {
  readonly #failures = new Map<string, number>();

  /** One that ran for long enough starts with a clean slate. */
  ended(name: string, ranMs = 0): void {
    this.#failures.set(name, ranMs > STABLE_AFTER_MS ? 1 : (this.#failures.get(name) ?? 0) + 1);
  }

  pauseMs(name: string): number {
    const failures = this.#failures.get(name);
    return failures ? Math.min(100 * 2 ** (failures - 1), 30_000) : 0;
  }

  clear(): void {
    this.#failures.clear();
  }
}
