import { quoted } from '../../base/text.ts';
import type { Register } from '../groups/register.ts';
import type { Stream } from '../groups/stored.ts';
import { branchStream, previewsOf, releaseOfTag, whyUnwanted } from '../groups/streams.ts';
import type { AppOperations } from '../operations.ts';
import type { Delivery } from './stored.ts';

type Arrival = Pick<Delivery, 'event' | 'ref' | 'after' | 'request'>;

/** What a delivery asks of a group. */
export interface Errand {
  stream: Stream;
  version?: string;
  ends: boolean;
}

/** Whose a delivery is: a group's, no one's, or with neither field the app's own. */
export interface Triage {
  errand?: Errand;
  ignored?: string;
}

export async function triage(arrival: Arrival, app: AppOperations, register: Register): Promise<Triage> {
  const { event, ref, after, request } = arrival;
  const { name, settings } = app;
  if (event === 'ping') return { ignored: 'It is a ping. The webhook works.' };
  if (ref === null)
    return { ignored: `Only pushes and pull requests deploy, and this is the event ${quoted(event)}.` };
  if (request) return triageRequest(request, app, register);
  const ends = after !== null && /^0+$/.test(after);

  const release = await releaseOfTag(ref, settings);
  if (release && ends) return { ignored: `The tag was deleted. ${release.stream.name} keeps serving.` };
  if (release)
    return release.unwanted ? { ignored: whyUnwanted(name, release) } : { errand: { ...release, ends } };
  const stream = branchStream(ref, settings);
  if (stream && (previewsOf(settings, 'branches') || (ends && register.find(app, stream))))
    return { errand: { stream, ends } };

  const [, branch] = /^refs\/heads\/(.*)$/.exec(ref) ?? [];
  const what = settings.version_groups === 'off' ? 'branches' : 'branches and semantic versions';
  if (branch === undefined) return { ignored: `Only ${what} deploy, and this is ${quoted(ref)}.` };
  const deployed = settings.deployment_branch ? [settings.deployment_branch] : ['main', 'master'];
  if (!deployed.includes(branch))
    return { ignored: `The deployment branch is ${deployed.join(' or ')}, and this is ${quoted(branch)}.` };
  return ends ? { ignored: `${branch} was deleted. The active deployment keeps serving.` } : {};
}

function triageRequest(
  { number, change, fork }: NonNullable<Arrival['request']>,
  app: AppOperations,
  register: Register,
): Triage {
  const { name, settings } = app;
  const stream: Stream = { kind: 'pull-request', name: `pr-${number}` };
  const wanted = previewsOf(settings, 'pull-requests');
  if (change === 'closed' && (wanted || register.find(app, stream)))
    return { errand: { stream, ends: true } };
  if (!wanted) {
    const wider = settings.previews === 'off' ? 'pull-requests' : 'all';
    return {
      ignored: `Pull requests get no previews. To change that: gear config -a ${name} previews ${wider}`,
    };
  }
  if (change === 'other') return { ignored: 'The request was not opened, pushed to or closed.' };
  if (fork && !settings.fork_previews)
    return {
      ignored: `It comes from a fork. To run anyone's code here: gear config -a ${name} fork_previews true`,
    };
  return { errand: { stream, ends: false } };
}
