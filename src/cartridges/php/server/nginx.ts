import { MEDIA_TYPES } from '../../../router/media-types.ts';
import { COMPRESSED_TYPES, INDEX_FILES, type Launch, MOST_BODY_BYTES, type Setup, SOCKET } from './setup.ts';

/** The names heroku-fcgi, fastcgi_params and mime.types are those that an include written for Heroku uses. */
export function nginx(program: string, setup: Setup): Launch {
  const types = Object.entries(MEDIA_TYPES).map(([type, extensions]) => `  ${type} ${extensions};\n`);
  return {
    files: {
      'nginx.conf': configuration(setup),
      'app.conf': setup.included.server ?? `location / { try_files $uri $uri/ ${fallback(setup)}; }\n`,
      fastcgi_params: parameters(setup),
      'mime.types': `types {\n${types.join('')}}\n`,
    },
    argv: [program, '-p', `${setup.run}/`, '-c', 'nginx.conf'],
    stopSignal: 'QUIT',
  };
}

function fallback({ site }: Setup): string {
  return site.hasFrontController ? '/index.php$is_args$args' : '=404';
}

function configuration(setup: Setup): string {
  const { root, host, port, isRoot, refused } = setup;
  const temporary = ['client_body', 'fastcgi', 'proxy', 'scgi', 'uwsgi'];
  return String.raw`daemon off;
${isRoot ? 'user root root;' : ''}
pid nginx.pid;
error_log stderr error;
events { worker_connections 4096; }
http {
  include mime.types;
  default_type application/octet-stream;
  access_log off;
  log_not_found off;
  server_tokens off;
  absolute_redirect off;
  sendfile on;
  tcp_nopush on;
  gzip on;
  gzip_vary on;
  gzip_proxied any;
  gzip_min_length 1024;
  gzip_types ${COMPRESSED_TYPES.join(' ')};
  keepalive_requests 1000000;
  large_client_header_buffers 4 32k;
  client_max_body_size ${MOST_BODY_BYTES};
  ${temporary.map((name) => `${name}_temp_path ${name};`).join('\n  ')}
  fastcgi_buffer_size 32k;
  fastcgi_buffers 16 32k;
  fastcgi_read_timeout 1d;
  index ${INDEX_FILES.join(' ')};

  map $http_x_forwarded_proto $gear_scheme { https https; default http; }
  map $gear_scheme $gear_https { https on; default ""; }
  map "$gear_scheme $http_host" $gear_port { "~:(?<gear_digits>\d+)$" $gear_digits; "~^https" 443; default 80; }
  map $http_x_real_ip $gear_client { "" $remote_addr; default $http_x_real_ip; }
  upstream heroku-fcgi { server unix:${SOCKET} max_fails=0; }

  server {
    listen ${host}:${port} backlog=4096;
    root "${root}";
    if ($uri ~* "${refused.always}") { return 404; }
    set $gear_file "";
    if (-f $request_filename) { set $gear_file $uri; }
    if ($gear_file ~* "${refused.files}") { return 404; }

    include app.conf;
    location ~ \.php(/|$) {
      ${script(fallback(setup))}
    }
    location @heroku-fcgi {
      ${script('=404')}
    }
  }
}
`;
}

/** try_files empties $fastcgi_path_info, so it is saved first. */
function script(otherwise: string): string {
  return String.raw`fastcgi_split_path_info ^(.+?\.php)(/.*)$;
      set $gear_path_info $fastcgi_path_info;
      try_files $fastcgi_script_name ${otherwise};
      include fastcgi_params;
      fastcgi_param PATH_INFO $gear_path_info if_not_empty;
      fastcgi_pass heroku-fcgi;`;
}

function parameters({ setsAppUrl }: Setup): string {
  const values = {
    SCRIPT_FILENAME: '$document_root$fastcgi_script_name',
    SCRIPT_NAME: '$fastcgi_script_name',
    QUERY_STRING: '$query_string',
    REQUEST_METHOD: '$request_method',
    CONTENT_TYPE: '$content_type',
    CONTENT_LENGTH: '$content_length',
    REQUEST_URI: '$request_uri',
    DOCUMENT_URI: '$document_uri',
    DOCUMENT_ROOT: '$document_root',
    SERVER_PROTOCOL: '$server_protocol',
    GATEWAY_INTERFACE: 'CGI/1.1',
    SERVER_SOFTWARE: 'nginx',
    REQUEST_SCHEME: '$gear_scheme',
    HTTPS: '$gear_https if_not_empty',
    REMOTE_ADDR: '$gear_client',
    REMOTE_PORT: '$remote_port',
    SERVER_ADDR: '$server_addr',
    SERVER_PORT: '$gear_port',
    SERVER_NAME: '$host',
    REDIRECT_STATUS: '200',
    ...(setsAppUrl && { APP_URL: '$gear_scheme://$http_host' }),
  };
  return Object.entries(values)
    .map(([name, value]) => `fastcgi_param ${name} ${value};\n`)
    .join('');
}
