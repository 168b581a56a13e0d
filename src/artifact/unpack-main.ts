import { writeFileSync } from 'node:fs';
import { type ErrorBody, OutOfSpace, type Space, toGearError } from '../base/errors.ts';
import { type UnpackOrder, unpack } from './unpack.ts';

// Unpacking has a process of its own, so that no archive can stall the agent or grow its memory. It prints an empty
// line once the files are written, and its outcome as the last line.

export type UnpackOutcome = { notices: string[] } | { error: ErrorBody; needed: Space | undefined };

void unpack(JSON.parse(process.argv[2] ?? '') as UnpackOrder, () => writeFileSync(1, '\n'))
  .then(
    (notices): UnpackOutcome => ({ notices }),
    (error: unknown): UnpackOutcome => ({
      error: toGearError(error).toJSON(),
      needed: error instanceof OutOfSpace ? error.needed : undefined,
    }),
  )
  .then((outcome) => {
    // Not through process.stdout, which would load node:net for this one write.
    writeFileSync(1, `\n${JSON.stringify(outcome)}`);
    process.exit(0);
  });
