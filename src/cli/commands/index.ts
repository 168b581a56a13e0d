import type { Register } from '../define.ts';
import { abort } from './abort.ts';
import { activate } from './activate.ts';
import { agent } from './agent.ts';
import { agents } from './agents.ts';
import { apps } from './apps.ts';
import { archive } from './archive.ts';
import { build } from './build.ts';
import { config } from './config.ts';
import { create } from './create.ts';
import { cron } from './cron.ts';
import { deploy } from './deploy.ts';
import { deployments } from './deployments.ts';
import { destroy } from './destroy.ts';
import { director } from './director.ts';
import { distribute } from './distribute.ts';
import { down } from './down.ts';
import { env } from './env.ts';
import { gears } from './gears.ts';
import { lifecycle } from './lifecycle.ts';
import { login } from './login.ts';
import { logs } from './logs.ts';
import { prepare } from './prepare.ts';
import { remote } from './remote.ts';
import { rollback } from './rollback.ts';
import { run } from './run.ts';
import { scale } from './scale.ts';
import { status } from './status.ts';
import { token } from './token.ts';
import { verify } from './verify.ts';
import { watch } from './watch.ts';

/** In the order of `gear --help`. A command loads what is heavy only when it runs. */
export const COMMANDS: Register[] = [
  agent,
  director,
  down,
  agents,
  create,
  remote,
  apps,
  destroy,
  config,
  env,
  deploy,
  rollback,
  abort,
  watch,
  build,
  prepare,
  distribute,
  activate,
  archive,
  verify,
  deployments,
  status,
  lifecycle,
  scale,
  gears,
  logs,
  run,
  cron,
  token,
  login,
];
