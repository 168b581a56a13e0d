import { z } from 'zod';
import { environment } from '../../gear/state.ts';

/** Previews and version groups each have a cap and an environment of their own. */
export const FAMILIES = ['previews', 'versions'] as const;

export const kindSchema = z.enum(['branch', 'pull-request', 'version']);

const memberSchema = z.object({
  /** The id of the app that it belongs to. A later app of that name has another. */
  parent_id: z.string(),
  kind: kindSchema,
  /** `feature/login`, `pr-12` or `1.2.x`. */
  name: z.string(),
  /** Its own app. The name is stored before that is made, and the id after. */
  app: z.string(),
  app_id: z.string().nullable(),
  domain: z.string(),
  /** `creating` lasts until its first deploy has worked. */
  state: z.enum(['creating', 'ready', 'removing']),
  /** With `removing`: only if its branch is gone, which a push has yet to bring about. */
  unless_branch: z.boolean().optional(),
  fork: z.boolean(),
  /** The latest commit and the highest version that it has taken. */
  commit: z.string().nullable(),
  version: z.string().nullable(),
  /** A version whose deploy has begun, and may have got through. */
  attempt: z.string().nullable(),
  /** Hashes of the variables and options that it has from its app, as opposed to those set on the group itself. */
  given: z.array(z.string()),
  created_at: z.string(),
});

export const sharedEnvironmentSchema = z.object({
  variables: environment,
  inherit: z.array(z.string()).describe("Names of the app's own variables that they get too"),
});

/** The latest that is known of a pull request, by its sender's clock. */
const requestSchema = z.object({ name: z.string(), at: z.number(), open: z.boolean() });

const parentSchema = z.object({
  app: z.string(),
  app_id: z.string(),
  previews: sharedEnvironmentSchema,
  versions: sharedEnvironmentSchema,
  requests: z.array(requestSchema),
});

export const groupsSchema = z.object({
  members: z.array(memberSchema).default([]),
  parents: z.array(parentSchema).default([]),
});

export type Family = (typeof FAMILIES)[number];
export type Member = z.output<typeof memberSchema>;
export type Parent = z.output<typeof parentSchema>;
export type SharedEnvironment = z.output<typeof sharedEnvironmentSchema>;
/** What a group follows. */
export type Stream = Pick<Member, 'kind' | 'name'>;

export function familyOf({ kind }: Stream): Family {
  return kind === 'version' ? 'versions' : 'previews';
}

export function isSameStream(a: Stream, b: Stream): boolean {
  return a.kind === b.kind && a.name === b.name;
}
