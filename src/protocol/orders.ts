import { z } from 'zod';
import { rolloutSchema } from '../gear/journal.ts';
import { factsSchema, recordSchema, stampSchema } from '../gear/record.ts';
import { deploymentIdSchema, envPatch, idSchema, instanceSchema, noticeSchema } from '../gear/state.ts';
import { amendmentSchema } from './amendment.ts';
import { addressSchema, sampleSchema } from './router.ts';
import { trafficRowSchema, trafficSpanSchema } from './traffic.ts';

const nothing = z.unknown();
const deployments = z.array(deploymentIdSchema);
const commit = z.string().regex(/^[0-9a-f]{40,64}$/);

const instanceViewSchema = z.object({
  process: z.string(),
  deployment: z.string(),
  role: instanceSchema.shape.role,
  ready: z.boolean(),
  address: z.string(),
  pids: z.array(z.int()),
});

/** A gear's own word on how it is. */
const reportSchema = z.object({
  id: idSchema,
  home: z.string(),
  address: addressSchema,
  deployment: deploymentIdSchema.nullable(),
  stopped: z.boolean(),
  /** Whether its main process is ready; all its processes are; they also pass their checks. */
  serving: z.boolean(),
  up: z.boolean(),
  healthy: z.boolean(),
  /** Why a gear that is running is not healthy, and whether that is because it answers nothing. */
  problem: z.string().optional(),
  unresponsive: z.literal(true).optional(),
  /** Hashes of the environment that it has, and of those that its processes were started with. */
  env: z.string(),
  running_env: z.array(z.string()),
  /** The values that it has gone back to by itself, because its app crashed with `env`. */
  reverted_env: envPatch.optional(),
  /** The deployments that it has, those whose release command has run, and why some failed here. */
  has: deployments,
  released: deployments,
  errors: z.record(z.string(), z.string()),
  /** The deployment that it went back from by itself, when its new instance failed. */
  fell_from: deploymentIdSchema.nullable(),
  has_data: z.boolean(),
  /** A few of the files of data that only this gear has. Earlier releases do not send it. */
  data_files: z.array(z.string()).optional(),
  /** The version of its copy of the repository. */
  refs: z.int(),
  activating: z.boolean(),
  activity: z.string().nullable(),
  notice: noticeSchema,
  inbox: z.string(),
  /** Only where `processes` were asked for. */
  instances: z.array(instanceViewSchema),
});

const surveySchema = z.object({
  name: z.string(),
  url: z.string(),
  pin: z.string().optional(),
  max_keep_deployments: z.int(),
  /** The greatest term that a conductor has claimed here. */
  term: z.int(),
  stamp: stampSchema.nullable(),
  /** Only if it is newer than the one that is `known`. */
  record: recordSchema.nullable(),
  /** Who conducts just now. */
  held_by: z.string().nullable(),
  gears: z.array(reportSchema),
  /** Whether it takes the order `amend`. */
  amends: z.boolean().default(false),
  /** The removed gears whose logs it has, which the order `logs` gives. Absent where an agent keeps none. */
  removed_gears: z.array(idSchema).optional(),
  /** Whether it knows the `held_env` of a deployment. */
  holds_env: z.boolean().optional(),
  /** Whether it knows the option root_directory. */
  has_root_directory: z.boolean().optional(),
});

const toApp = z.object({ fleet: idSchema });
const toGear = toApp.extend({ gear: idSchema });
/** Only the conductor that holds the app here, under the latest term, is obeyed. */
const fence = { fence: z.object({ holder: z.string(), term: z.int() }) };
const flags = { clean: z.boolean(), hot: z.boolean() };
const ofDeployment = toGear.extend({ deployment: deploymentIdSchema });

/** What a conductor tells a host. Each order concerns one app, and doing it twice does no harm. */
export const APP_ORDERS = {
  survey: { body: toApp.extend({ known: stampSchema, processes: z.boolean() }), result: surveySchema },
  /** Keeps every other conductor out for as long as this order is open. Refused with `busy` if one is in. */
  hold: { body: toApp.extend({ holder: z.string(), name: z.string() }), result: nothing },
  claim: { body: toApp.extend(fence), result: nothing },
  store: { body: toApp.extend({ ...fence, record: recordSchema }), result: nothing },
  /** As `store`, by the difference from the host's own copy. One that does not fit that copy is not `taken`. */
  amend: {
    body: toApp.extend({ ...fence, ...amendmentSchema.shape }),
    result: z.object({ taken: z.boolean() }),
  },
  create: { body: toGear.extend(fence), result: reportSchema },
  /** Makes a gear run what the record says. An order with the `key` of the last one gets that one's outcome. */
  converge: {
    body: toGear.extend({
      ...fence,
      key: z.string(),
      kind: rolloutSchema.shape.kind,
      /** Whether to start afresh even if it runs that already. */
      afresh: z.boolean(),
      /** `resumed`: as `run`, unless an earlier conductor's order may have begun it. */
      release: z.enum(['no', 'run', 'resumed']),
    }),
    result: reportSchema,
  },
  /** Starts the web instance of the record's canary. `release`: this gear runs its release command first. */
  start_canary: { body: ofDeployment.extend({ ...fence, release: z.boolean() }), result: nothing },
  /** How the canary is on each gear, and what the router has counted of it. */
  sight: {
    body: toApp,
    result: z.array(
      z.object({
        gear: idSchema,
        running: z.boolean(),
        error: z.string().nullable(),
        sample: z.nullable(sampleSchema),
        recent: z.object({ requests: z.number(), errors: z.number() }).optional(),
      }),
    ),
  },
  /** After `deployment` has failed: which of its commands each gear has run, and how the gear answers a probe. */
  aftermath: {
    body: toApp.extend({ deployment: deploymentIdSchema.nullable() }),
    result: z.array(
      z.object({
        gear: idSchema,
        ran: z.array(z.object({ command: z.string(), finished: z.boolean() })),
        running: z
          .object({ deployment: deploymentIdSchema, passed: z.boolean(), text: z.string() })
          .nullable(),
      }),
    ),
  },
  /** Answers with where its data is kept, if it had any. */
  remove: { body: toGear.extend(fence), result: z.object({ data: z.string().nullable() }) },
  abort: { body: toApp, result: z.object({ aborted: z.boolean() }) },

  build: { body: toGear.extend({ ref: z.string(), commit, ...flags }), result: factsSchema },
  /** Without a URL, the stream is the artifact. */
  prepare: {
    body: toGear.extend({
      from: z.union([
        z.object({ url: z.string(), byOperator: z.boolean() }),
        z.object({ name: z.string(), size: z.number().optional() }),
      ]),
      sha256: z.string().optional(),
      ...flags,
    }),
    result: factsSchema,
  },
  /** The stream of an `offer` is joined to that of a `receive`, unless that names a `sibling` on its own host. */
  offer: { body: ofDeployment, result: nothing },
  receive: {
    body: ofDeployment.extend({ sibling: idSchema.nullable(), clean: z.boolean() }),
    result: nothing,
  },
  /** The same for the repository: all its refs as of a version, or some commits. */
  offer_git: { body: toGear, result: nothing },
  receive_git: {
    body: toGear.extend({ sibling: idSchema.nullable(), wanted: z.union([z.int(), z.array(commit)]) }),
    result: nothing,
  },

  /** The stream has the lines. An empty one marks the end of those that were there already. */
  logs: { body: toGear.extend({ lines: z.int().min(0), follow: z.boolean() }), result: nothing },
  /** What the host's router has counted of the app's requests. */
  traffic: { body: toApp.extend(trafficSpanSchema.shape), result: z.array(trafficRowSchema) },
  /** Adds lines to the gear's log. */
  note: { body: toGear.extend({ label: z.string(), text: z.string() }), result: nothing },
  /** The stream takes the input, and gives the output in frames. */
  command: {
    body: toGear.extend({ argv: z.array(z.string()).min(1) }),
    result: z.object({ status: z.int() }),
  },
  cron: { body: toGear.extend({ frequency: z.string() }), result: z.array(z.string()) },
  /** Runs the app's `webhook` hook. The payload is in base64. */
  webhook: {
    body: toGear.extend({ action: z.string(), payload: z.string() }),
    result: z.object({ status: z.int(), output: z.string() }),
  },
  verify: {
    body: ofDeployment,
    result: z.array(
      z.object({
        path: z.string(),
        change: z.enum(['missing', 'added', 'contents', 'mode', 'target', 'type']),
      }),
    ),
  },
  /** A `step` event says that the stream's archive is about to begin, after a `notice` with any warning. */
  archive: { body: ofDeployment, result: nothing },
};

export const sharedTokenSchema = z.object({
  id: z.string(),
  scope: z.enum(['read', 'deploy', 'admin']),
  app: z.string().nullable(),
  created_at: z.string(),
  name: z.string().nullish(),
  expires_at: z.string().nullish(),
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
});

/** What only its director tells an agent. */
export const HOST_ORDERS = {
  /** A record that the agent missed while it was away. */
  learn: { body: z.object({ record: recordSchema }), result: nothing },
  destroy: { body: toApp, result: nothing },
  /**
   * The hashes of the director's tokens, which then work for scaled apps on the agent too. The agent keeps the sealed
   * `access_copy`, and hands it back when it joins.
   */
  trust: {
    body: z.object({ tokens: z.array(sharedTokenSchema), access_copy: z.string().optional() }),
    result: nothing,
  },
};

/** Why the director has not taken over an app, by the app's id. */
const refusals = z.record(z.string(), z.string());

/** Stands for an agent's copy of a record. A director to which it is news fetches it with a `survey`. */
const copySchema = z.object({ id: idSchema, stamp: stampSchema });

const applicant = z.object({
  id: idSchema,
  name: z.string().regex(/^\P{Cc}{1,253}$/u),
  url: z.string(),
  platform: z.string(),
  tokens: z.array(sharedTokenSchema),
  /** The ids of the director's tokens that it has seen revoked, and the latest `access_copy` that it was given. */
  revoked_tokens: z.array(z.string()).optional(),
  access_copy: z.string().optional(),
  own_apps: z.array(z.string()),
});

/** What an agent tells its director. */
export const AGENT_ORDERS = {
  /** The first order on a link. A director that does not take it is sent `join`, which has the records whole. */
  arrive: { body: applicant.extend({ copies: z.array(copySchema) }), result: refusals },
  join: { body: applicant.extend({ records: z.array(recordSchema) }), result: refusals },
  /** Something has changed in one of its apps. If that is the record, it sends it, or after `arrive` its `stamp`. */
  changed: {
    body: toApp.extend({ record: recordSchema.nullable(), stamp: stampSchema.optional() }),
    result: refusals,
  },
  /** The names of its apps of one gear, which no gear of the director's can have there. */
  own_apps: { body: z.object({ names: z.array(z.string()) }), result: nothing },
  /** Passes one of APP_ORDERS on to another host of the app, which the agent cannot reach itself. */
  relay: {
    body: z.object({
      host: idSchema,
      name: z.string(),
      body: z.looseObject({ fleet: idSchema }),
      stream: z.boolean(),
    }),
    result: nothing,
  },
};

export type AppOrders = typeof APP_ORDERS;
export type Copy = z.output<typeof copySchema>;
export type GearReport = z.output<typeof reportSchema>;
export type Survey = z.output<typeof surveySchema>;
export type Fence = z.output<typeof fence.fence>;
export type SharedToken = z.output<typeof sharedTokenSchema>;
export type Body<Name extends keyof AppOrders> = z.output<AppOrders[Name]['body']>;
export type Result<Name extends keyof AppOrders> = z.output<AppOrders[Name]['result']>;
