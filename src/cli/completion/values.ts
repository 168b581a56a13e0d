import { homedir } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import type { AppStatus, AppSummary, DeploymentView } from '../../api/views.ts';
import type { CommandLine } from '../command-line.ts';
import { appFor, type CommonOptions, clientFor } from '../define.ts';
import { short } from '../output.ts';

type Words = { word: string; about?: string }[];
/** Paths are left to the shell. */
export type Candidates = Words | 'files' | 'directories';

const PATIENCE_MS = 1000 * (Number(process.env.GEAR_COMPLETION_TIMEOUT) || 1.5);

/** By what a definition calls the value: any `<app>` is an app's name, and any `<file>` a path. */
export async function valuesFor(placeholder: string, { values, operands }: CommandLine): Promise<Candidates> {
  const options = { app: values.app, home: values.home?.replace(/^~(?=\/|$)/, homedir) };
  switch (placeholder) {
    case 'app':
      return fromDaemon(apps(options));
    case 'deployment':
      return fromDaemon(deployments(options));
    case 'gear':
      return fromDaemon(gears(options));
    case 'option':
      return optionNames();
    case 'value':
      return optionValues(operands[0] ?? '');
    case 'dir':
      return 'directories';
    default:
      return ['file', 'source', 'artifact', 'certificate', 'key', 'socket'].includes(placeholder)
        ? 'files'
        : [];
  }
}

/** No name of ours looks like a flag, so no daemon can slip one into the line. */
async function fromDaemon(asked: Promise<Words>): Promise<Words> {
  const words = await Promise.race([asked, setTimeout(PATIENCE_MS, [])]);
  return words.filter(({ word }) => /^[a-z0-9][a-z0-9-]*$/.test(word));
}

async function apps(options: CommonOptions): Promise<Words> {
  const list = await clientFor(options).call<AppSummary[]>('GET', '/v1/apps');
  return list.map(({ name, state }) => ({ word: name, about: state }));
}

async function deployments(options: CommonOptions): Promise<Words> {
  const { client, path } = appFor(options);
  const list = await client.call<DeploymentView[]>('GET', `${path}/deployments`);
  return list.map(({ id, status, ref }) => ({ word: short(id), about: ref ? `${status}, ${ref}` : status }));
}

async function gears(options: CommonOptions): Promise<Words> {
  const { client, path } = appFor(options);
  const app = await client.call<AppStatus>('GET', path);
  return app.gears.map(({ id, agent }) => ({ word: id, about: `on ${agent}` }));
}

async function optionNames(): Promise<Words> {
  const { settingsSchema } = await import('../../gear/settings.ts');
  return Object.entries(settingsSchema.shape).map(([word, { description }]) => ({
    word,
    about: description,
  }));
}

async function optionValues(name: string): Promise<Words> {
  const { settingsSchema, optionNamed } = await import('../../gear/settings.ts');
  const schema = settingsSchema.shape[optionNamed(name)].toJSONSchema({
    io: 'output',
    unrepresentable: 'any',
  });
  const choices = typeof schema.default === 'boolean' ? [true, false] : (schema.enum ?? []);
  return choices.map((choice) => ({ word: String(choice) }));
}
