import { dirname, join, normalize, relative } from 'node:path';
import { statSync } from '../../../base/guarded-fs.ts';
import { filesBelow } from '../../../base/walk.ts';
import { pathList } from '../../../gear/data-files.ts';
import { peek } from '../../advice/read.ts';
import { WEB_SERVERS } from '../host.ts';
import type { ServerOptions } from './options.ts';
import { UPLOAD_FOLDER } from './refused-paths.ts';
import type { ServerName, Site } from './site.ts';

/** An index.php of this size only keeps a folder from being listed. */
const PLACEHOLDER_BYTES = 200;

/** What the app's files ask of the web server, and will not get from the one that this host has. */
export function siteNotices(
  repo: string,
  options: ServerOptions,
  { site, server }: { site: Site; server: ServerName },
): string[] {
  const { title } = WEB_SERVERS[server];
  const notices: string[] = [];
  const tell = (files: string[], text: (list: string) => string): void => {
    if (files.length > 0) notices.push(text(pathList(files.map((file) => normalize(file)))));
  };
  const having = (pattern: RegExp): string[] =>
    site.htaccess.filter(({ lines }) => lines.some((line) => pattern.test(line))).map(({ file }) => file);
  const ofKind = (wanted: string): string[] =>
    site.htaccess.filter(({ kind }) => kind === wanted).map(({ file }) => file);

  if (server === 'apache') {
    tell(
      having(/^rewritecond %\{(https|server_port|request_scheme)\}/i).filter(
        (file) =>
          having(/^rewriterule \S+ "?https:/i).includes(file) && !having(/x-forwarded-proto/i).includes(file),
      ),
      (list) =>
        `${list} tests for HTTPS, and Apache gets every request from the router in plain HTTP, so a redirect would never end. Test %{HTTP:X-Forwarded-Proto} there.`,
    );
  } else {
    const fix =
      options.asked === 'nginx'
        ? 'To have them applied, use heroku-php-apache2.'
        : 'To have them applied, install Apache (on Debian or Ubuntu: apt install apache2-bin) and deploy again.';
    tell(
      ofKind('guards'),
      (list) =>
        `The rules that deny access in ${list} are not applied, since ${title} serves the app. ${fix}`,
    );
    tell(
      ofKind('rules'),
      (list) => `The rules in ${list} are not applied, since ${title} serves the app. ${fix}`,
    );
  }
  tell(
    having(/^php_(admin_)?(value|flag) /i),
    (list) =>
      `php-fpm does not read the php_value and php_flag lines of ${list}. Put those settings in a .user.ini.`,
  );
  tell(
    having(/^add(type|handler) \S*php.* \.?html?\b/i),
    (list) =>
      `${list} has HTML files run as PHP. Only .php files are run, and the others are sent as they are, with any PHP in them. Rename them.`,
  );
  tell(
    scriptsAmongUploads(repo, site.root),
    (list) =>
      `No PHP is run in a folder named upload or uploads, so no request reaches ${list}. If a page is meant, move it.`,
  );
  tell(
    options.logs,
    (list) =>
      `The option -l is not supported, so ${list} is not copied to the app's log. Have the app log to standard error.`,
  );
  tell(
    loginsAbove(repo, site.root),
    (list) =>
      `The rules that deny access in ${list} are not applied, since that is above the document root. Move them to ${site.root}/.htaccess.`,
  );
  return notices;
}

function scriptsAmongUploads(repo: string, root: string): string[] {
  if (root.includes('$')) return [];
  return [
    ...filesBelow(repo, root, /(^|\/)(node_modules|vendor|app|src|lib|includes?|wp-includes|plugins)$/),
  ].filter(
    (file) =>
      file.endsWith('.php') &&
      UPLOAD_FOLDER.test(relative(root, file)) &&
      statSync(join(repo, file)).size > PLACEHOLDER_BYTES,
  );
}

/** On a shared host, the file at the top may ask for a password or an address, and then lead to public/. */
function loginsAbove(repo: string, root: string): string[] {
  if (root === '.') return [];
  const file = join(dirname(root), '.htaccess');
  const asksWho = /^[ \t]*(require +(valid-user|user|group|ip|host)|(allow|deny) +from +\d)/im.test(
    peek(repo, file),
  );
  return [...(asksWho ? [file] : []), ...loginsAbove(repo, dirname(root))];
}
