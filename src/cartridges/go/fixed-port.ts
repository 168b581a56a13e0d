import { peek } from '../advice/read.ts';
import { allSourceFiles } from './packages.ts';

export const LISTEN_ON_PORT =
  'Listen on the port that each instance is given, as in http.ListenAndServe(":"+os.Getenv("PORT"), handler). ' +
  "Gin's Run() does so when it has no argument. If the address is a flag, pass it in a Procfile, as in: web: PROGRAM -addr :$PORT";

const FIXED_ADDRESS =
  /^(?![ \t]*\/\/).{0,200}?(?:\b(?:ListenAndServe|Run|Start|Listen)\((?:"tcp", *)?|\bAddr: *|\bflag\.String\("\w+", *)"([\w.]*:\d{2,5})"/m;

/** A note for a server that has its address written in its source, if nothing in the app reads PORT. */
export function fixedPortNote(repo: string, source: string): string | undefined {
  const [, address] = FIXED_ADDRESS.exec(source) ?? [];
  if (!address || /\.Run\(\)/.test(source)) return undefined;
  if (allSourceFiles(repo).some((file) => /\bPORT\b|AutomaticEnv|envconfig/.test(peek(repo, file))))
    return undefined;
  return `The server listens on "${address}" and does not read PORT, so no request will reach it. ${LISTEN_ON_PORT}`;
}
