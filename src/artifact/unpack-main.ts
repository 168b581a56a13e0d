import { type ErrorBody, OutOfSpace, type Space, toGearError } from '../base/errors.ts';
import { type UnpackOrder, unpack } from './unpack.ts';

// Unpacking has a process of its own, so that no archive can stall the agent or grow its memory.

export type UnpackOutcome = { notices: string[] } | { error: ErrorBody; needed: Space | undefined };

void unpack(JSON.parse(process.argv[2] ?? '') as UnpackOrder)
  .then(
    (notices): UnpackOutcome => ({ notices }),
    (error: unknown): UnpackOutcome => ({
      error: toGearError(error).toJSON(),
      needed: error instanceof OutOfSpace ? error.needed : undefined,
    }),
  )
  .then((outcome) => process.stdout.write(`\n${JSON.stringify(outcome)}`, () => process.exit(0)));
