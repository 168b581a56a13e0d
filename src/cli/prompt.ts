import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';

export async function ask(question: string, secret = false): Promise<string> {
  const output = secret ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  const prompt = createInterface({ input: process.stdin, output, terminal: true });
  prompt.on('SIGINT', () => process.exit(130));
  if (secret) process.stderr.write(question);
  try {
    return (await prompt.question(secret ? '' : question)).trim();
  } finally {
    prompt.close();
    if (secret) process.stderr.write('\n');
  }
}
