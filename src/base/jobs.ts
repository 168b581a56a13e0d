/** Work under way that can be cancelled by its own client, or all at once. */
export class Jobs {
  readonly #running = new Map<AbortController, Promise<unknown>>();
  #closedBy: Error | undefined;

  get busy(): boolean {
    return this.#running.size > 0;
  }

  async run<T>(client: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (this.#closedBy) throw this.#closedBy;
    client.throwIfAborted();
    const job = new AbortController();
    const cancel = (): void => job.abort(client.reason);
    client.addEventListener('abort', cancel);
    try {
      const result = work(job.signal);
      this.#running.set(job, result);
      return await result;
    } finally {
      client.removeEventListener('abort', cancel);
      this.#running.delete(job);
    }
  }

  /** Refuses new work, cancels what is under way, and waits for that to end. */
  async close(reason: Error): Promise<void> {
    this.#closedBy ??= reason;
    await this.cancel(reason);
  }

  /** Cancels what is under way, and waits for that to end. */
  async cancel(reason: Error): Promise<void> {
    for (const job of this.#running.keys()) job.abort(reason);
    await Promise.allSettled(this.#running.values());
  }
}

/** Like Promise.all, but a failure is thrown only once none of the work is still going on. */
export async function allEnded<T extends readonly Promise<unknown>[] | []>(
  work: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
