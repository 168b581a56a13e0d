import { Repository } from '../../build/repository.ts';
import type { Register } from './register.ts';
import type { Member } from './stored.ts';

/** Whether a group stays that the last daemon was making or removing. In doubt it does, since it has data. */
export async function survives(register: Register, member: Member): Promise<boolean> {
  if (member.state === 'creating') return Boolean(register.appOf(member)?.ledger.active);
  const parent = member.unless_branch && register.placeOf(member.app)?.parent;
  if (!parent) return false;
  try {
    const refs = await new Repository(await parent.repository(true)).refs('refs/heads');
    return refs.has(`refs/heads/${member.name}`);
  } catch {
    return true;
  }
}
