import type { Hono } from 'hono';
import type { z } from 'zod';
import type { Job } from '../base/progress.ts';
import { type ApiContext, type ApiEnv, authorize } from './access.ts';
import { parseInput, readBody } from './input.ts';
import { respondWithJob } from './respond.ts';
import type { ApiScope } from './views.ts';

interface Description<Query = unknown, Body = unknown, Answer = unknown> {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** In Hono's syntax. With an `:app` in it, a token of that app may call it; otherwise only one of the whole daemon. */
  path: string;
  summary: string;
  /** With `none`, no token is asked for, and the route checks a credential of its own. */
  scope: ApiScope | 'none';
  query?: z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** The schema of its JSON, or the media type of what else it answers with. */
  answer: z.ZodType<Answer> | string;
  status?: 200 | 201 | 202;
}

/** One declaration serves a route, guards it, and describes it in the OpenAPI document. */
export interface ApiRoute extends Description {
  /** Whether a client may ask for its progress. */
  job: boolean;
  /** Where `:app` may also be something other than a name: the name of the app that it stands for. */
  appName?(c: ApiContext): string;
  serve(c: ApiContext): Promise<Response>;
}

export interface Call<Query, Body> {
  c: ApiContext;
  /** The path's `:app`, or "". */
  app: string;
  query: Query;
  body: Body;
}

export function route<Query, Body, Answer>(
  description: Description<Query, Body, Answer>,
  handle: (call: Call<Query, Body>) => NoInfer<Answer> | Response | Promise<NoInfer<Answer> | Response>,
): ApiRoute {
  const serve = async (c: ApiContext): Promise<Response> => {
    const answer = await handle(await callOf(c, description));
    return answer instanceof Response ? answer : c.json(answer as object, description.status);
  };
  return { ...description, job: false, serve };
}

export function jobRoute<Query, Body, Answer extends object>(
  description: Description<Query, Body, Answer>,
  handle: (call: Call<Query, Body>, job: Job) => Promise<NoInfer<Answer>>,
): ApiRoute {
  const serve = async (c: ApiContext): Promise<Response> => {
    const call = await callOf(c, description);
    return respondWithJob(c, (job) => handle(call, job));
  };
  return { ...description, job: true, serve };
}

export function mount(api: Hono<ApiEnv>, routes: ApiRoute[]): void {
  for (const each of routes)
    api.on(each.method, each.path, (c) => {
      if (each.scope !== 'none') authorize(c, each.scope, each.appName?.(c) ?? c.req.param('app'));
      return each.serve(c);
    });
}

async function callOf<Query, Body>(
  c: ApiContext,
  { query, body }: Description<Query, Body>,
): Promise<Call<Query, Body>> {
  return {
    c,
    app: c.req.param('app') ?? '',
    query: (query && parseInput(c.req.query(), query)) as Query,
    body: (body && (await readBody(c, body))) as Body,
  };
}
