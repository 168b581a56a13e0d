import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { findDeployment } from '../../gear/ledger.ts';
import { parseSettings, type Settings } from '../../gear/settings.ts';
import type { ApiContext } from '../access.ts';
import type { Audit } from '../audit.ts';
import type { AppOperations, Operations } from '../operations.ts';
import { deployedText } from '../outcome-text.ts';
import { type ApiRoute, route } from '../route.ts';
import { deploy, deployParameters } from './deploy.ts';
import {
  BadParameter,
  type Envelope,
  envelope,
  envelopeSchema,
  FAILS_AS_BROKER,
  type Message,
  message,
} from './envelope.ts';
import { Events, eventParameters } from './events.ts';
import { readParameters } from './parameters.ts';
import { applicationOf, applicationSchema, appNameIn, deploymentOf, deploymentSchema } from './resources.ts';

const PREFIXES = ['/broker/rest', ''];
const DOMAINS = ['/domains/:domain', '/domain/:domain', ''];
const APPLICATIONS = ['/applications/:app', '/application/:app'];

const value = z.union([z.string(), z.number(), z.boolean()]).optional();
const updateParameters = z.object({
  auto_deploy: value,
  deployment_branch: value,
  keep_deployments: value,
  deployment_type: value,
});

const APPLICATION = envelopeSchema('application', applicationSchema);
const DEPLOYMENT = envelopeSchema('deployment', deploymentSchema);
const DEPLOYMENTS = envelopeSchema('deployments', z.array(deploymentSchema));

/** The REST API of OpenShift v2's broker, as far as it concerns deploying, in each of its spellings. */
export function brokerRoutes(operations: Operations, audit: Audit): ApiRoute[] {
  const routes = routesOfAnApp(operations, audit);
  const appName = (c: ApiContext): string => appNameIn(c, operations);
  return PREFIXES.flatMap((prefix) =>
    DOMAINS.flatMap((domain) => APPLICATIONS.map((app) => prefix + domain + app)),
  ).flatMap((base) =>
    routes.map((each) => ({ ...each, ...FAILS_AS_BROKER, path: base + each.path, appName })),
  );
}

function routesOfAnApp(operations: Operations, audit: Audit): ApiRoute[] {
  const events = new Events(operations, audit);
  const appFor = (c: ApiContext): AppOperations => operations.app(appNameIn(c, operations));
  const application = async (
    c: ApiContext,
    { name }: AppOperations,
    messages?: Message[],
  ): Promise<Envelope<z.output<typeof applicationSchema>>> =>
    envelope(200, 'application', await applicationOf(c, operations, name), messages);

  const show = route(
    {
      method: 'GET',
      path: '',
      summary: 'Show an app, as OpenShift v2 did',
      scope: 'read',
      answer: APPLICATION,
    },
    ({ c }) => application(c, appFor(c)),
  );

  const update = route(
    {
      method: 'PUT',
      path: '',
      action: 'config',
      summary: "Set an app's deployment options, as in OpenShift v2",
      scope: 'admin',
      answer: APPLICATION,
    },
    async ({ c }) => {
      const app = appFor(c);
      const { parameters, warnings } = await readParameters(c, updateParameters);
      await operations.configure(app.name, changesOf(parameters));
      return application(c, app, [message('info', `${app.name} is updated.`), ...warnings]);
    },
  );

  const list = route(
    {
      method: 'GET',
      path: '/deployments',
      summary: 'List the deployments, oldest first, as OpenShift v2 did',
      scope: 'read',
      answer: DEPLOYMENTS,
    },
    ({ c }) => {
      const deployments = appFor(c).ledger.deployments.toSorted((a, b) => a.built - b.built);
      return envelope(
        200,
        'deployments',
        deployments.map((made) => deploymentOf(made)),
      );
    },
  );

  const showOne = route(
    {
      method: 'GET',
      path: '/deployments/:id',
      summary: 'Show a deployment, as OpenShift v2 did',
      scope: 'read',
      answer: DEPLOYMENT,
    },
    ({ c }) =>
      envelope(200, 'deployment', deploymentOf(findDeployment(appFor(c).ledger, c.req.param('id') ?? ''))),
  );

  const create = route(
    {
      method: 'POST',
      path: '/deployments',
      action: 'deploy',
      summary: 'Deploy a ref or an artifact, as in OpenShift v2',
      scope: 'deploy',
      answer: DEPLOYMENT,
      status: 201,
    },
    async ({ c }) => {
      const app = appFor(c);
      const { parameters, warnings } = await readParameters(c, deployParameters);
      if (parameters.ref === undefined && parameters.artifact_url === undefined)
        throw new BadParameter('ref', 'There is neither a ref nor an artifact_url.', 'Give one of them.');
      const deployed = await deploy(c, app, audit, parameters);
      const made = deploymentOf(
        findDeployment(app.ledger, deployed.id),
        parameters.force_clean_build ?? false,
      );
      return envelope(201, 'deployment', made, [message('info', deployedText(deployed)), ...warnings]);
    },
  );

  const event = route(
    {
      method: 'POST',
      path: '/events',
      action: 'broker event',
      summary: 'Send an event of OpenShift v2; scaling and aliases need the admin scope',
      scope: 'deploy',
      answer: APPLICATION,
    },
    async ({ c }) => {
      const app = appFor(c);
      const { parameters, warnings } = await readParameters(c, eventParameters);
      return application(c, app, [message('info', await events.handle(c, app, parameters)), ...warnings]);
    },
  );

  return [
    show,
    taking(updateParameters, update),
    list,
    showOne,
    { ...showOne, path: '/deployment/:id' },
    taking(deployParameters, create),
    taking(eventParameters, event),
  ];
}

/** Only describes them: the route reads its own, since they may come in the query, a form or JSON. */
function taking(parameters: z.ZodObject, described: ApiRoute): ApiRoute {
  return { ...described, query: parameters, body: parameters };
}

function changesOf(parameters: z.output<typeof updateParameters>): Partial<Settings> {
  const changes: Partial<Settings> = {};
  for (const [name, typed] of Object.entries(parameters)) {
    try {
      Object.assign(changes, parseSettings({ [name]: typed }));
    } catch (error) {
      throw error instanceof GearError ? new BadParameter(name, error.message, error.hint) : error;
    }
  }
  if (Object.keys(changes).length > 0) return changes;
  const names = Object.keys(updateParameters.shape).join(', ');
  throw new GearError('invalid_input', 'There is nothing to change.', `Give at least one of ${names}.`);
}
