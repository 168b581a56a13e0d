import { log } from '../../base/log.ts';
import { seconds } from '../../base/time.ts';
import { shortId } from '../../content/manifest.ts';
import type { DeployEnded } from '../audit.ts';

const NOUNS = { deploy: 'deploy', activate: 'activation', rollback: 'rollback', promote: 'promotion' };

/** The end of a deploy, as a log and a notification tell it. Chat services show `text`, and ignore the rest. */
export function newsOf({ app, action, who, at, seconds: took, deployment, error }: DeployEnded) {
  const version =
    deployment &&
    `${shortId(deployment.id)}${deployment.commit ? ` (commit ${shortId(deployment.commit)})` : ''}`;
  // Later lines of a message may be the app's own output, which is not for others to see.
  const [message = ''] = error?.message.split('\n', 1) ?? [];
  const waiting = deployment !== null && 'waiting' in deployment;
  const success = waiting
    ? `built ${version}, which waits to be activated.`
    : `put ${version} live in ${seconds(took * 1000)}.`;
  const outcome = error ? `failed: ${message}` : success;
  return {
    event: error ? 'deploy.failed' : waiting ? 'deploy.waiting' : 'deploy.succeeded',
    text: `${app}: ${action === 'canary' ? message : `The ${NOUNS[action]} by ${who} ${outcome}`}`,
    app,
    action,
    who,
    at,
    seconds: took,
    deployment: deployment && { id: deployment.id, ref: deployment.ref, commit: deployment.commit },
    error: error && { code: error.code, message },
  };
}

export function logDeploy(ended: DeployEnded): void {
  const { text, at: _, ...fields } = newsOf(ended);
  log(text, ended.error ? { ...fields, level: 'error' } : fields);
}
