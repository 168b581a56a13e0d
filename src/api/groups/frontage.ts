import type { Job } from '../../base/progress.ts';
import type { Dependents } from '../../front/certificates/supplied.ts';
import type { Front } from '../../front/front.ts';
import type { AppOperations } from '../operations.ts';
import { domainOf } from './names.ts';
import type { Register } from './register.ts';

/** The groups that an app's supplied certificates serve too. */
export function dependentsOf(register: Register, parent: AppOperations): Dependents {
  const { previews, version_groups } = parent.settings;
  const coming = previews === 'off' && version_groups === 'off' ? [] : [domainOf(parent, 'any-group')];
  const staying = register
    .of(parent)
    .filter(({ member }) => member.state !== 'removing' || member.unless_branch);
  return { apps: staying.map(({ app }) => app.name), coming };
}

/** Edges are not passed on: each change reloads the program, and no branch may disturb production. */
export function tellOfEdges({ edges }: Front, parent: string, group: string, { report }: Job): void {
  const [edge] = edges.list(parent);
  if (!edge || edges.list(group).length > 0) return;
  report({
    type: 'notice',
    text:
      `Only the built-in router serves ${group}, and not ${parent}'s edge ${edge.name}. ` +
      `To add one, with the same flags: gear edges add ${edge.settings.kind} -a ${group}`,
  });
}
