import type { RefusedPaths } from './refused-paths.ts';
import type { Site } from './site.ts';

/** What the configuration of one instance's servers is made from. */
export interface Setup {
  /** The instance's own directory, in which both servers run. */
  run: string;
  /** The absolute path of the document root. */
  root: string;
  site: Site;
  refused: RefusedPaths;
  env: NodeJS.ProcessEnv;
  host: string;
  port: number;
  isRoot: boolean;
  /** Whether APP_URL has only its default value, so that each request replaces it with its own origin. */
  setsAppUrl: boolean;
  /** The text of the app's own configuration files. */
  included: { server?: string; fpm?: string; ini?: string };
}

/** How to start a server: the files to write in the instance's directory, and the command. */
export interface Launch {
  files: Record<string, string>;
  argv: string[];
  env?: Record<string, string>;
  /** The signal that lets it finish its requests. */
  stopSignal: 'QUIT' | 'TERM' | 'WINCH';
}

/** A socket's path may have only 107 bytes. This one is short however deep the instance's directory is. */
export const SOCKET = '/proc/self/cwd/php.sock';

export const INDEX_FILES = ['index.php', 'index.html', 'index.htm'];

/** PHP has lower limits, which an app can raise up to this one. */
export const MOST_BODY_BYTES = 1 << 30;

export const COMPRESSED_TYPES = [
  'text/css',
  'text/plain',
  'text/javascript',
  'application/javascript',
  'application/json',
  'application/xml',
  'image/svg+xml',
];
