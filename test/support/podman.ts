import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'vitest';
import { needs, succeeded } from './agent.ts';

// The tests' directory may be in /dev/shm, so it is put back after that has been covered.
const PRIVATE = `mount -t tmpfs tmpfs /mnt && mkdir -m 755 /mnt/etc /mnt/lib /mnt/w1 /mnt/w2 &&
  mount -t overlay overlay -o lowerdir=/etc,upperdir=/mnt/etc,workdir=/mnt/w1 /etc &&
  mount -t overlay overlay -o lowerdir=/var/lib,upperdir=/mnt/lib,workdir=/mnt/w2 /var/lib && umount -l /mnt &&
  mount -t tmpfs -o mode=755 tmpfs /run && cd "$TMPDIR" && mount -t tmpfs tmpfs /dev/shm &&
  mkdir -p "$TMPDIR" && mount --no-canonicalize --bind . "$TMPDIR" && mount --make-rshared /`;

// crun and podman's default limits fail on some virtual machines.
const CONTAINERS_CONF = `[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "none"
`;

const RELAY = `const net = require('net');
net.createServer({ allowHalfOpen: true }, (a) => {
  const b = net.connect({ host: '127.0.0.1', port: +process.argv[2], allowHalfOpen: true });
  a.on('error', () => b.destroy()).pipe(b).on('error', () => a.destroy()).pipe(a);
}).listen(process.argv[1], () => console.log());
process.stdin.on('end', () => process.exit()).resume();`;

export const hasPodman = () =>
  needs('root, podman, podman-compose, runc, catatonit and a static busybox', [
    'unshare',
    '--mount',
    '--net',
    'sh',
    '-c',
    `${PRIVATE} && for each in podman podman-compose runc catatonit; do command -v $each || exit; done && ! ldd /bin/busybox`,
  ]);

// Answers one request on its standard input.
const ANSWER = `#!/bin/sh
read -r method path _
length=0
while read -r name value && [ "\${#name}" -gt 1 ]; do
  case $name in [Cc]ontent-[Ll]ength:) length=\${value%?} ;; esac
done
[ "$path" ] || exit
body=
[ "$length" = 0 ] || body=$(head -c "$length")
read -r version </version
case $path in
  /orders/*)
    echo "\${path##*/}" >>"$GEAR_DATA_DIR/orders.log"
    sleep 0.1
    answer="{\\"version\\":\\"$version\\",\\"id\\":\\"\${path##*/}\\",\\"body\\":\\"$body\\"}" ;;
  /eval) answer=$(eval "$body" 2>&1) ;;
  *) answer=$version ;;
esac
printf 'HTTP/1.1 200 OK\\r\\nConnection: close\\r\\nContent-Length: %s\\r\\n\\r\\n%s' "$(printf %s "$answer" | wc -c)" "$answer"
`;

export const dockerfile = (more = '') => ({
  Dockerfile: `FROM scratch
COPY --chmod=755 busybox /bin/busybox
RUN ["/bin/busybox", "--install", "-s", "/bin"]
COPY answer serve /bin/
COPY version /version
CMD ["/bin/serve"]
${more}`,
});

/** A server with no signal handler, which answers as test/fixtures/server.cjs does. */
export const containerApp = (more = '') => ({
  ...dockerfile(more),
  busybox: readFileSync('/bin/busybox'),
  answer: ANSWER,
  serve: '#!/bin/sh\necho "listening as $(cat /version)"\nexec nc -ll -p "$PORT" -e /bin/answer\n',
  version: 'v1\n',
});

/**
 * Gives a sandbox a podman of its own: its own configuration and storage, in a mount namespace in which nothing
 * reaches this machine's /etc, /run or /var/lib. With `network`, it has a network namespace too, for podman's bridges.
 */
export async function withPodman(sandbox, { network = false } = {}) {
  const { root, env } = sandbox;
  const [graph, installed] = [join(root, 'storage'), join(root, 'package')];
  env.CONTAINERS_CONF = join(root, 'containers.conf');
  env.CONTAINERS_STORAGE_CONF = join(root, 'storage.conf');
  env.CONTAINERS_REGISTRIES_CONF = join(root, 'registries.conf');
  writeFileSync(env.CONTAINERS_CONF, CONTAINERS_CONF);
  writeFileSync(
    env.CONTAINERS_STORAGE_CONF,
    `[storage]\ndriver = "overlay"\ngraphroot = "${graph}"\nrunroot = "/run/storage"\n`,
  );
  writeFileSync(env.CONTAINERS_REGISTRIES_CONF, '');
  // An isolated app must be able to read the package, and the checkout may be closed to it.
  execFileSync('sh', [
    '-c',
    'mkdir "$0" && cp -r package.json dist assets "$0" && chmod -R a+rX "$0"',
    installed,
  ]);
  chmodSync(root, 0o711);

  const spaces = network ? ['--mount', '--net'] : ['--mount'];
  const script = `${PRIVATE} && ${network ? 'ip link set lo up &&' : ''} echo && read -r _`;
  const children = [spawn('unshare', [...spaces, 'sh', '-c', script])];
  await once(children[0].stdout, 'data');
  const holder = children[0].pid;
  const inside = ['sh', '-c', `exec nsenter ${spaces.join(' ')} --target=${holder} env -C "$PWD" "$@"`, 'sh'];
  const run = sandbox.run.bind(sandbox);
  sandbox.command = [...inside, process.execPath, join(installed, 'dist/cli/main.js')];
  sandbox.run = (argv, options) => run(argv[0] === 'git' && network ? [...inside, ...argv] : argv, options);

  const podman = async (...args) => succeeded(await run([...inside, 'podman', ...args])).stdout;
  const listed = async (...args) => (await podman(...args)).split('\n').filter(Boolean).sort();
  const expected = [`${graph}/overlay`];
  let door;
  return {
    podman,
    inside: (...argv) => run([...inside, ...argv]),
    containers: () => listed('ps', '--all', '--external', '--format={{.Names}}'),
    images: () => listed('images', '--all', '--format={{.Repository}}'),
    networks: () => listed('network', 'ls', '--format={{.Name}}'),
    async mountDisk(path, size) {
      succeeded(
        await run([...inside, 'mount', '-t', 'tmpfs', '-o', `size=${size},X-mount.mkdir`, 'none', path]),
      );
      expected.push(path);
    },
    /** Lets the test reach the router in the network namespace. */
    async openDoor() {
      const socket = join(root, 'door');
      children.push(
        spawn(inside[0], [...inside.slice(1), process.execPath, '-e', RELAY, socket, sandbox.httpPort]),
      );
      await once(children[1].stdout, 'data');
      door = createServer({ allowHalfOpen: true }, (a) => {
        const b = connect({ path: socket, allowHalfOpen: true });
        a.on('error', () => b.destroy())
          .pipe(b)
          .on('error', () => a.destroy())
          .pipe(a);
      });
      await once(door.listen(sandbox.httpPort, '127.0.0.1'), 'listening');
    },
    /** After `gear down`, no container and no mount of one may be left. */
    async close() {
      try {
        succeeded(await sandbox.gear(['down']));
        expect(await this.containers()).toEqual([]);
        const mounts = readFileSync(`/proc/${holder}/mounts`, 'utf8').split('\n');
        expect(
          mounts.filter((line) => line.includes(root) && !expected.includes(line.split(' ')[1])),
        ).toEqual([]);
      } finally {
        door?.close();
        sandbox.command = sandbox.command.slice(inside.length);
        await Promise.all(children.map((child) => once(child.stdin.end() && child, 'exit')));
      }
    },
  };
}
