import type { DirectoryEntry, Entry } from './manifest.ts';

// Most pushes only carry a manifest's dependencies over to the next manifest. Making an object of each of those files,
// and JSON of it again, would be the agent's largest cost in such a push.

/** Where the array of a directory's entries is in the JSON, and where those of its subdirectories are. */
interface Span {
  start: number;
  end: number;
  inner: Span[];
}

const [QUOTE, BACKSLASH, OPEN, CLOSE] = Buffer.from('"\\[]');
const sources = new WeakMap<DirectoryEntry, { json: Buffer; span: Span }>();

/** Gives the same as JSON.parse, but parses the entries of each directory only when they are first read. */
export function parseLazily(json: Buffer): DirectoryEntry {
  return parseLevel(json, { start: 0, end: json.length, inner: findArrays(json) }) as DirectoryEntry;
}

/** The JSON of a directory's entries, if the directory comes from `parseLazily`. */
export function entriesJson(directory: DirectoryEntry): Buffer | undefined {
  const source = sources.get(directory);
  return source?.json.subarray(source.span.start, source.span.end);
}

function parseLevel(json: Buffer, { start, end, inner }: Span): Entry | Entry[] {
  let [text, position] = ['', start];
  for (const span of inner) {
    text += `${json.toString('utf8', position, span.start)}null`;
    position = span.end;
  }
  const parsed = JSON.parse(text + json.toString('utf8', position, end)) as Entry | Entry[];
  const directories = [parsed].flat().filter((entry) => entry.type === 'directory');
  for (const [index, directory] of directories.entries()) {
    const span = inner[index] as Span;
    let entries: Entry | Entry[] | undefined;
    Object.defineProperty(directory, 'entries', { get: () => (entries ??= parseLevel(json, span)) });
    sources.set(directory, { json, span });
  }
  return parsed;
}

/** The only arrays in a manifest are the entries of directories. */
function findArrays(json: Buffer): Span[] {
  const outermost: Span[] = [];
  const open: Span[] = [];
  for (let at = 0; at < json.length; at++) {
    const byte = json[at];
    if (byte === QUOTE) {
      for (at++; at < json.length && json[at] !== QUOTE; at++) if (json[at] === BACKSLASH) at++;
    } else if (byte === OPEN) {
      const span = { start: at, end: at, inner: [] };
      (open.at(-1)?.inner ?? outermost).push(span);
      open.push(span);
    } else if (byte === CLOSE) (open.pop() as Span).end = at + 1;
  }
  return outermost;
}
