import { statementsOf } from '../dev-server/python-source.ts';

const MAIN = /^if +__name__ *== *.__main__. *: */;
const DEVELOPMENT_RUN =
  /(^|[\s:])(\w*app\w*(\(.*\))?\.run(_server)?|(bottle\.)?run|server\.run)\(|\bmake_server\(/;
const SERVERS = [
  ['uvicorn', /\buvicorn\.(run|Server)\(/],
  ['waitress', /\bwaitress\.serve\(|^from waitress import/],
  ['socketio', /\bsocket_?io\.run\(/i],
  [
    'other',
    /\b(WSGIServer|HTTPServer|TCPServer|BaseApplication|Granian|run_app|wsgi\.server)\(|\b(hypercorn|cheroot|tornado)\b|\brun\(.*\bserver *=|target *= *(lambda: *)?\w*app\w*\.run\b/,
  ],
] as const;

/** What a line under `if __name__ == '__main__'` may do that an app which is only imported does not miss. */
const HARMLESS =
  /^((import|from) |(port|host|debug)\w* *=|print\(|pass$|(\w+\.)?debug *=|(app|application)\.run\(|uvicorn\.run\([^,]+(, *(host|port|reload|log_level|debug) *=([^,()]|\(([^()]|\([^()]*\))*\))+)*,? *\)$)/i;

/** What a file does when it is run as a program. */
export interface Script {
  /** How it starts to serve, if that is known. `development` is a framework's own `run()`. */
  starts: 'development' | (typeof SERVERS)[number][0] | undefined;
  /** Whether it has a development server beside the one that it `starts`. */
  hasChoice: boolean;
  /** Whether importing it would leave out something that it does first, or would start its server. */
  doesWork: boolean;
}

/** Undefined for a file that is only a module. */
export function scriptIn(repo: string, file: string): Script | undefined {
  const statements = statementsOf(repo, file);
  const isMain = ({ text, blocks }: (typeof statements)[number]): boolean => MAIN.test(blocks[0] ?? text);
  const main = statements.filter(isMain).flatMap(({ text }) => text.replace(MAIN, '') || []);
  const usesBottle = statements.some(({ text }) => /^(from|import) bottle\b/.test(text));
  const runs = statements.filter(
    ({ text }) => DEVELOPMENT_RUN.test(text) && (usesBottle || !/(^|\s)run\(/.test(text)),
  );
  // A server in a thread leaves the script to do something else, such as run a chat bot.
  const inThread = runs.some(({ blocks }) => {
    const name = /^def (\w+)/.exec(blocks[0] ?? '')?.[1];
    return (
      name !== undefined && statements.some(({ text }) => new RegExp(`target *= *${name}\\b`).test(text))
    );
  });
  const server = SERVERS.find(([, pattern]) => statements.some(({ text }) => pattern.test(text)));
  const isAtTop = ({ text, blocks }: (typeof statements)[number]): boolean =>
    blocks.every((block) => /^(with|try)\b/.test(block)) && !/^(from|import|if|def) /.test(text);
  const startsOnImport = statements.some(
    (each) =>
      isAtTop(each) && (runs.includes(each) || each.text.startsWith('serve(') || server?.[1].test(each.text)),
  );
  if (main.length === 0 && !startsOnImport) return undefined;
  const starts = inThread ? 'other' : (server?.[0] ?? (runs.length > 0 ? 'development' : undefined));
  return {
    starts,
    hasChoice: server !== undefined && runs.length > 0,
    doesWork: starts !== undefined && (startsOnImport || main.some((text) => !HARMLESS.test(text))),
  };
}
