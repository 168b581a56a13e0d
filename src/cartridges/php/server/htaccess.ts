import { join } from 'node:path';
import { readdirSync } from '../../../base/guarded-fs.ts';
import { peek } from '../../advice/read.ts';

/** One .htaccess file, by what it would mean to serve its folder without Apache. */
export interface Htaccess {
  /** Its path from the app's directory. */
  file: string;
  /**
   * `usual`: it only sends requests to index.php or tunes Apache. `closed`: it closes its whole folder. Any web server
   * can do those two. `guards`: it has other rules on access. `rules`: it has other rules, none of them on access.
   */
  kind: 'usual' | 'closed' | 'guards' | 'rules';
  /** Its directives, one to a line, without comments. */
  lines: string[];
}

const SECTION = /^<\/?If(Module|Version)\b/i;
const CLOSING = /^(deny from all|require all denied)$/i;
const OPENING = /^(order\s|allow from all$|require all granted$)/i;
const GUARD =
  /^(deny|allow|require|order|auth\w+|<limit\w*|sslrequire\w*|sethandler|removehandler|removetype|php_flag engine)\b|^rewriterule .*[[,] ?(f|forbidden|g|gone|r(edirect)?=4\d\d) ?[,\]]|^redirect(match)? (4\d\d|gone)\b/i;
const TUNING =
  /^(options( -\w+| \+?(followsymlinks|symlinksifownermatch))+$|rewriteengine|rewritebase \/$|directoryindex index\.php|fallbackresource \/index\.php$|cgipassauth|expires\w+|addoutputfilterbytype|adddefaultcharset utf-8|serversignature|fileetag|indexignore|<\/?files(match)?\b)/i;
/** The conditions and rules of the stock files of Laravel, Symfony and WordPress. */
const FRONT_CONTROLLER = [
  /^rewritecond (%\{(request|script)_filename\} !?-[dfl]|%\{http:(authorization|x-xsrf-token)\} |%\{request_uri\}( \(\.\+\)\/\$|::)|%\{env:redirect_status\})/i,
  /^rewriterule \S+ (-|(%\{env:base\})?\/?index\.php)( \[.*\])?$/i,
  /^rewriterule (\^ %1|\^\(\.\*\)\/\$ \/\$1|\^index\\\.php\S* %\{env:base\}\/\$\d) \[/i,
  /^redirectmatch 30\d \^\/\$ \/index\.php\/$/i,
];

/** The .htaccess files in a document root, but for those in the folders that `skipped` names. */
export function htaccessFiles(repo: string, root: string, skipped: string[]): Htaccess[] {
  const found: Htaccess[] = [];
  const folders = [root];
  for (const folder of folders) {
    for (const entry of readdirSync(join(repo, folder), { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (entry.name === '.htaccess') found.push(classify(path, peek(repo, path)));
      else if (entry.isDirectory() && !/^(\.git|node_modules)$/.test(entry.name) && !skipped.includes(path))
        folders.push(path);
    }
  }
  return found;
}

function classify(file: string, text: string): Htaccess {
  const lines = text
    .replace(/\\\r?\n/g, ' ')
    .split('\n')
    .map((line) => line.trim().replace(/\s+/g, ' '))
    .filter((line) => line !== '' && !line.startsWith('#') && !SECTION.test(line));
  return { file, lines, kind: kindOf(lines) };
}

function kindOf(lines: string[]): Htaccess['kind'] {
  const isClosed = lines.every((line) => CLOSING.test(line) || /^(order|options) /i.test(line));
  if (isClosed && lines.some((line) => CLOSING.test(line))) return 'closed';
  // "Order allow,deny" closes what no "Allow" opens.
  const isOpened = lines.some((line) => /^allow from all$/i.test(line));
  const rest = lines.filter((line) => !OPENING.test(line) || (/^order allow/i.test(line) && !isOpened));
  if (rest.some((line) => GUARD.test(line))) return 'guards';
  const isUsual = (line: string): boolean => [TUNING, ...FRONT_CONTROLLER].some((usual) => usual.test(line));
  return rest.every(isUsual) ? 'usual' : 'rules';
}
