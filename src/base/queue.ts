/** Runs jobs one at a time, in the order they were given. */
export class Queue {
  #tail: Promise<unknown> = Promise.resolve();
  #length = 0;

  get busy(): boolean {
    return this.#length > 0;
  }

  run<T>(job: () => T | Promise<T>): Promise<T> {
    this.#length++;
    const result = this.#tail.then(job).finally(() => this.#length--);
    this.#tail = result.catch(() => {});
    return result;
  }

  async idle(): Promise<void> {
    while (this.busy) await this.#tail;
  }
}
