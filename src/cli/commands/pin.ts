import { type CommonOptions, clientFor, define, type Register } from '../define.ts';
import { print } from '../output.ts';

export const pin: Register = (program) => {
  define(
    program,
    'pin',
    "print the pin of the daemon's certificate, for --pin and GEAR_PIN on other hosts (to pin a deployment: activate --pin)",
    'gear pin',
  )
    .summary("print the pin of the daemon's certificate")
    .action(async (options: CommonOptions) => {
      const answer = await clientFor(options).call<{ pin: string }>('GET', '/v1/pin');
      print(options.json, answer, answer.pin);
    });
};
