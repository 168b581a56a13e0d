import { createHash } from 'node:crypto';
import { GearError } from '../../base/errors.ts';
import { quoted } from '../../base/text.ts';
import { domainSchema } from '../../gear/option-values.ts';
import { hostsOf, type Settings } from '../../gear/settings.ts';
import { appExists } from '../lookup.ts';
import type { Member, Stream } from './stored.ts';

const LONGEST = 40;
const PLAIN = /^[a-z0-9]+(-[a-z0-9]+)*$/;
const OF_OTHER_KINDS = /^(pr-\d+|\d+(-\d+)?-x)$/;

type Names = Pick<Member, 'app' | 'domain'>;

/** A group's app and domain. Where a name cannot stand as it is, or is taken, a hash tells it from those like it. */
export function namesFor(
  parent: { name: string; settings: Settings },
  stream: Stream,
  taken: { apps: string[]; domains: string[] },
): Names {
  const hash = createHash('sha256').update(`${parent.name} ${stream.kind} ${stream.name}`).digest('hex');
  const slug = slugOf(stream.name);
  const exact = stream.kind !== 'branch' || (PLAIN.test(stream.name) && !OF_OTHER_KINDS.test(slug));
  const forms = (text: string): string[] => [
    ...(exact && text.length <= LONGEST ? [text] : []),
    `${text.slice(0, LONGEST - 7).replace(/-$/, '')}-${hash.slice(0, 6)}`,
  ];
  const apps = forms(`${parent.name}--${slug}`);
  const domains = forms(slug).map((label) => domainOf(parent, label));
  const app = apps.find((name) => !taken.apps.includes(name));
  const domain = domains.find(
    (name) => !taken.domains.includes(name) && domainSchema.safeParse(name).success,
  );
  if (!app) throw appExists(apps.join(' and '));
  if (domain) return { app, domain };
  throw new GearError(
    'invalid_input',
    `${quoted(stream.name)} cannot have the domain ${domains.at(-1)}, which is taken or too long.`,
    `Give another template: gear config -a ${parent.name} group_domain '{group}.example.com'`,
  );
}

function slugOf(name: string): string {
  const unaccented = name.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  return (unaccented.match(/[a-z0-9]+/g) ?? ['branch']).join('-');
}

export function domainOf({ name, settings }: { name: string; settings: Settings }, label: string): string {
  const template = settings.group_domain || `{group}.${hostsOf(name, settings)[0]}`;
  const domain = template.replaceAll('{group}', label).replaceAll('{app}', name);
  return domainSchema.safeParse(domain).data ?? domain;
}
