import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { type Sandbox, succeeded, type WorkTree } from '../../tools/sandbox.ts';
import { freePort } from '../subject.ts';
import { Pm2 } from './pm2.ts';

/**
 * Capistrano with PM2, over SSH on loopback, in its quickest ordinary set-up: `node_modules` is shared and is not
 * installed again, and the login has no profile, no PAM and no DNS look-up.
 */
export class Capistrano {
  readonly pm2: Pm2;
  readonly #sandbox: Sandbox;
  readonly #root: string;
  readonly #origin: string;
  #sshd: ChildProcess | undefined;

  constructor(sandbox: Sandbox) {
    this.pm2 = new Pm2(sandbox);
    this.#sandbox = sandbox;
    this.#root = join(sandbox.root, 'capistrano');
    this.#origin = join(this.#root, 'origin.git');
  }

  /** Makes the first deploy of a work tree, with a copy of `modules` as the shared `node_modules`. */
  async start(app: WorkTree, modules: string): Promise<void> {
    const site = join(this.#root, 'site');
    for (const path of ['config/deploy', 'site/shared'])
      mkdirSync(join(this.#root, path), { recursive: true });
    await this.#run('git', 'init', '--quiet', '--bare', this.#origin);
    await this.#run('cp', '-r', modules, join(site, 'shared/node_modules'));
    this.#configure(site, await this.#startSshd());
    await this.push(app);
    await this.#run('cap', 'production', 'deploy', 'FIRST=1');
    await this.pm2.start(join(site, 'current'));
  }

  /** To the repository that it deploys from, which is a plain bare one. */
  async push(app: WorkTree): Promise<void> {
    succeeded(await app.git('push', '--force', this.#origin, 'main'));
  }

  task(name: 'deploy' | 'deploy:rollback'): Promise<void> {
    return this.#run('cap', 'production', name);
  }

  async close(): Promise<void> {
    await this.pm2.close();
    if (this.#sshd?.kill()) await once(this.#sshd, 'exit');
  }

  async #startSshd(): Promise<number> {
    const [port, root] = [await freePort(), this.#root];
    for (const key of ['host', 'client'])
      await this.#run('ssh-keygen', '-q', '-t', 'ecdsa', '-m', 'PEM', '-N', '', '-f', key);
    const variables = Object.entries({ ...this.pm2.env, HOME: root }).map((pair) => pair.join('='));
    const settings = [
      `ListenAddress 127.0.0.1:${port}`,
      `HostKey ${root}/host`,
      `AuthorizedKeysFile ${root}/client.pub`,
      `SetEnv ${variables.join(' ')}`,
      'Subsystem sftp internal-sftp',
      'PidFile none',
      'StrictModes no',
      'UsePAM no',
      'PasswordAuthentication no',
      'KbdInteractiveAuthentication no',
    ];
    writeFileSync(join(root, 'sshd_config'), `${settings.join('\n')}\n`);
    // As root, sshd needs this directory, which its service would have made.
    if (process.getuid?.() === 0) mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
    const sshd = spawn('/usr/sbin/sshd', ['-D', '-e', '-f', join(root, 'sshd_config')]);
    this.#sshd = sshd;
    const [said] = (await once(sshd.stderr, 'data')) as [Buffer];
    if (!said.includes('Server listening')) throw new Error(`sshd did not start: ${said.toString()}`);
    sshd.stderr.resume();
    return port;
  }

  #configure(site: string, port: number): void {
    const files = {
      Capfile: `require 'capistrano/setup'
        require 'capistrano/deploy'
        require 'capistrano/scm/git'
        install_plugin Capistrano::SCM::Git`,
      'config/deploy.rb': `set :application, 'app'
        set :repo_url, '${this.#origin}'
        set :branch, 'main'
        set :deploy_to, '${site}'
        set :tmp_dir, '${this.#root}'
        append :linked_dirs, 'node_modules'
        after 'deploy:publishing', :reload do
          on(roles(:all)) { execute '${this.pm2.command.join(' ')} reload app' } unless ENV['FIRST']
        end`,
      'config/deploy/production.rb': `server '127.0.0.1', port: ${port}, user: '${userInfo().username}', roles: %w[app],
        ssh_options: { keys: ['${this.#root}/client'], keys_only: true, config: false, verify_host_key: :never }`,
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(this.#root, name), `${text}\n`);
  }

  async #run(...argv: string[]): Promise<void> {
    succeeded(await this.#sandbox.run(argv, { cwd: this.#root }));
  }
}
