let waiting: (() => void)[] = [];

/**
 * Runs `work` once every socket that is ready has been read. Writes that go out together wake their readers once
 * instead of each time, and find their code in the cache, which a busy router gains much from.
 */
export function batched(work: () => void): void {
  if (waiting.push(work) === 1) setImmediate(runAll);
}

function runAll(): void {
  const batch = waiting;
  waiting = [];
  for (const work of batch) work();
}
