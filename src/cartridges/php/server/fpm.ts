import { mkdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { type Launch, type Setup, SOCKET } from './setup.ts';

export function fpm(program: string, { run, env, isRoot, included }: Setup): Launch {
  const sessions = join(env.GEAR_DATA_DIR ?? run, 'php-sessions');
  mkdirSync(sessions, { recursive: true, mode: 0o700 });
  const asked = Number(env.WEB_CONCURRENCY);
  const workers = Number.isInteger(asked) && asked > 0 ? asked : Math.max(8, 2 * availableParallelism());
  const pool = `[global]
error_log = /proc/self/fd/2
log_level = warning
log_limit = 65536
; The agent kills an instance that takes longer than its stop_timeout.
process_control_timeout = 1d

[www]
${isRoot ? 'user = 0\ngroup = 0' : ''}
listen = ${SOCKET}
listen.backlog = 4096
pm = ondemand
pm.max_children = ${workers}
pm.process_idle_timeout = 60s
clear_env = no
catch_workers_output = yes
decorate_workers_output = no
security.limit_extensions = .php
${included.fpm ?? ''}
`;
  const ini = `display_errors = Off
display_startup_errors = Off
log_errors = On
error_log = /proc/self/fd/2
fastcgi.logging = Off
expose_php = Off
variables_order = EGPCS
upload_max_filesize = 64M
post_max_size = 64M
upload_tmp_dir = "${run}/tmp"
session.save_handler = files
session.save_path = "${sessions}"
; Debian leaves old sessions to a cron job, which knows only its own directory.
session.gc_probability = 1
opcache.enable = On
`;
  return {
    files: { 'php-fpm.conf': pool, 'ini/1-gearshift.ini': ini, 'ini/2-app.ini': included.ini ?? '' },
    argv: [program, '--nodaemonize', '--fpm-config', join(run, 'php-fpm.conf'), ...(isRoot ? ['-R'] : [])],
    // An empty entry stands for the host's own directory, which loads the extensions. Later entries win.
    env: { PHP_INI_SCAN_DIR: `:${run}/ini${env.PHP_INI_SCAN_DIR?.replace(/^:?(?=.)/, ':') ?? ''}` },
    stopSignal: 'QUIT',
  };
}
