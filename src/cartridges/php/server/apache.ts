import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { GearError } from '../../../base/errors.ts';
import { MEDIA_TYPES } from '../../../router/media-types.ts';
import { COMPRESSED_TYPES, INDEX_FILES, type Launch, MOST_BODY_BYTES, type Setup, SOCKET } from './setup.ts';

/** Those that the configuration below needs, and those that .htaccess files commonly use. */
const MODULES =
  `mpm_event unixd log_config version authn_core authn_file authz_core authz_host authz_user authz_groupfile
  auth_basic access_compat alias autoindex dir env expires filter deflate headers mime negotiation proxy proxy_fcgi
  remoteip rewrite setenvif`.split(/\s+/);
const MODULE_FOLDERS = [
  'lib/apache2/modules',
  'lib64/httpd/modules',
  'lib/httpd/modules',
  'lib64/apache2',
  'lib/apache2',
  'modules',
];

export function apache(program: string, setup: Setup): Launch {
  const types = Object.entries(MEDIA_TYPES).map(([type, extensions]) => `${type} ${extensions}\n`);
  return {
    files: {
      'httpd.conf': loadModules(program) + configuration(setup),
      'app.conf': setup.included.server ?? '',
      'mime.types': types.join(''),
    },
    argv: [
      ...(setup.isRoot ? asAnotherUser() : []),
      program,
      '-d',
      setup.run,
      '-f',
      'httpd.conf',
      '-DFOREGROUND',
    ],
    stopSignal: 'WINCH',
  };
}

/** Apache refuses to serve as root. In a user namespace it is nobody, and can still read the app's files. */
function asAnotherUser(): string[] {
  if (spawnSync('unshare', ['--user', 'true']).status === 0) return ['unshare', '--user'];
  throw new GearError(
    'invalid_config',
    'Apache does not serve as root, and this host does not allow `unshare --user`.',
    'Run the agent as another user, or with --isolate.',
  );
}

function loadModules(program: string): string {
  const builtIn = execFileSync(program, ['-l'], { encoding: 'utf8' });
  const folders = MODULE_FOLDERS.map((folder) => join(dirname(dirname(realpathSync(program))), folder));
  return MODULES.flatMap((name) => {
    const file = folders.map((folder) => join(folder, `mod_${name}.so`)).find((path) => existsSync(path));
    return file && !builtIn.includes(`mod_${name}.c`) ? `LoadModule ${name}_module "${file}"\n` : [];
  }).join('');
}

/** Apache applies <If> sections after .htaccess files, so those cannot undo them by accident. */
function configuration({ run, root, host, port, site, refused, setsAppUrl }: Setup): string {
  const isHttps = "%{HTTP:X-Forwarded-Proto} == 'https'";
  const isFile = '-f %{REQUEST_FILENAME}';
  return String.raw`ServerName localhost
Listen ${host}:${port}
ListenBacklog 4096
DefaultRuntimeDir "${run}"
PidFile httpd.pid
ErrorLog /proc/self/fd/2
LogLevel error authz_core:crit
ServerTokens Prod
TraceEnable Off
StartServers 1
ServerLimit 4
ThreadsPerChild 32
MaxRequestWorkers 128
MinSpareThreads 8
MaxSpareThreads 64
KeepAliveTimeout 75
MaxKeepAliveRequests 0
ProxyTimeout 86400
LimitRequestLine 32768
LimitRequestFieldSize 32768
LimitRequestBody ${MOST_BODY_BYTES}
AllowEncodedSlashes NoDecode
TypesConfig mime.types
AddOutputFilterByType DEFLATE text/html ${COMPRESSED_TYPES.join(' ')}
DocumentRoot "${root}"
DirectoryIndex ${INDEX_FILES.join(' ')}

RemoteIPHeader X-Real-IP
RemoteIPInternalProxy 127.0.0.0/8
SetEnvIf X-Forwarded-Proto ^https$ HTTPS=on
SetEnv proxy-sendcl 1
ProxyFCGISetEnvIf "${isHttps}" REQUEST_SCHEME https
ProxyFCGISetEnvIf "${isHttps} && %{HTTP_HOST} !~ /:\d+$/" SERVER_PORT 443
${setsAppUrl ? 'ProxyFCGISetEnvIf true APP_URL "%{reqenv:REQUEST_SCHEME}://%{HTTP_HOST}"' : ''}

# Apache's own redirect to a folder would lead from HTTPS to HTTP.
RewriteEngine On
RewriteCond expr "${isHttps} && -d '%{DOCUMENT_ROOT}%{REQUEST_URI}'"
RewriteRule [^/]$ https://%{HTTP_HOST}%{REQUEST_URI}/ [R=301,L]

<Directory />
  AllowOverride None
  Require all denied
</Directory>
<Directory "${root}">
  Options FollowSymLinks
  AllowOverride All Nonfatal=Unknown
  Require all granted
  CGIPassAuth On
  ${site.hasFrontController ? 'FallbackResource /index.php' : ''}
</Directory>
Include app.conf
# Otherwise the search for a folder's index.php would fall back before it came to index.html.
<If "%{IS_SUBREQ} == 'true'">
  FallbackResource disabled
</If>
<If "%{REQUEST_FILENAME} =~ /\.php$/ && ${isFile}">
  SetHandler "proxy:unix:${SOCKET}|fcgi://localhost"
</If>
<If "%{REQUEST_URI} =~ m#${refused.always}#i || (${isFile} && %{REQUEST_URI} =~ m#${refused.files}#i)">
  Require all denied
</If>
`;
}
