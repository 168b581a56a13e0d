import type { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { type Shelf, Shelved } from '../../base/shelf.ts';
import { hostsOf } from '../../gear/settings.ts';
import type { AppOperations } from '../operations.ts';
import type { AppSummary } from '../views.ts';
import { namesFor } from './names.ts';
import { familyOf, groupsSchema, isSameStream, type Member, type Parent, type Stream } from './stored.ts';

export interface Group {
  member: Member;
  app: AppOperations;
}

type Named = Pick<AppOperations, 'id' | 'name'>;

/** Which of a daemon's apps are groups of which. An entry counts only while both apps are there, by their ids. */
export class Register {
  readonly #stored: Shelved<z.output<typeof groupsSchema>>;
  readonly #apps: () => AppOperations[];
  /** The names of apps that are being made just now. */
  readonly #claimed = new Set<string>();

  constructor(shelf: Shelf, apps: () => AppOperations[]) {
    this.#stored = new Shelved(shelf, 'groups.json', 1, groupsSchema);
    this.#apps = apps;
  }

  get members(): readonly Member[] {
    return this.#stored.value.members;
  }

  of(parent: Named): Group[] {
    return this.members.flatMap((member) => {
      const app = member.parent_id === parent.id && this.appOf(member);
      return app ? [{ member, app }] : [];
    });
  }

  find(parent: Named, stream: Stream): Group | undefined {
    return this.of(parent).find(({ member }) => isSameStream(member, stream));
  }

  /** Before its id is stored, no one else can have made an app of its name: see `yieldName`. */
  appOf({ app, app_id }: Member): AppOperations | undefined {
    const found = this.#apps().find(({ name }) => name === app);
    return found && (app_id === null ? found.ledger.active === null : found.id === app_id)
      ? found
      : undefined;
  }

  /** Set if the app of this name is a group. */
  placeOf(name: string): { parent: AppOperations; member: Member } | undefined {
    const member = this.members.find((each) => each.app === name && this.appOf(each));
    const parent = member && this.#apps().find(({ id }) => id === member.parent_id);
    return parent && { parent, member };
  }

  summaryOf(name: string): AppSummary['group'] {
    const place = this.placeOf(name);
    return place && { app: place.parent.name, name: place.member.name, kind: place.member.kind };
  }

  /** The names of the apps that are groups of this one. */
  namesUnder(name: string): string[] {
    const parent = this.members.length > 0 && this.#apps().find((app) => app.name === name);
    return parent ? this.of(parent).map(({ app }) => app.name) : [];
  }

  /** Takes a place under the cap and a name, and then has `create` make the app. */
  async enrol(
    parent: AppOperations,
    { kind, name }: Stream,
    fork: boolean,
    create: (name: string) => Promise<AppOperations>,
  ): Promise<Group> {
    let claim = '';
    try {
      const member = await this.#stored.change((draft) => {
        const live = draft.members.filter((each) => this.#claimed.has(each.app) || this.appOf(each));
        checkCap(parent, { kind, name }, live);
        const apps = this.#apps();
        const taken = {
          apps: [...apps.map((app) => app.name), ...this.#claimed],
          domains: [
            ...apps.flatMap((app) => hostsOf(app.name, app.settings)),
            ...live.filter(({ state }) => state === 'creating').map(({ domain }) => domain),
          ],
        };
        const entry: Member = {
          parent_id: parent.id,
          kind,
          name,
          ...namesFor(parent, { kind, name }, taken),
          app_id: null,
          state: 'creating',
          fork,
          commit: null,
          version: null,
          attempt: null,
          given: [],
          created_at: new Date().toISOString(),
        };
        const isStale = (each: Member): boolean =>
          each.app === entry.app || (each.parent_id === parent.id && isSameStream(each, entry));
        draft.members = [...draft.members.filter((each) => !isStale(each)), entry];
        this.#claimed.add((claim = entry.app));
        return entry;
      });
      const app = await create(member.app).catch(async (error: unknown) => {
        if (error instanceof GearError && error.code === 'app_exists') await this.drop(member);
        throw error;
      });
      return { app, member: await this.amend(member, { app_id: app.id }) };
    } finally {
      this.#claimed.delete(claim);
    }
  }

  /** Called before a user's app is made, so that it is never taken for a group whose making was cut short. */
  yieldName(name: string): Promise<void> {
    return this.#stored.change((draft) => {
      if (this.#claimed.has(name))
        throw new GearError(
          'app_exists',
          `${name} is being made for a release group.`,
          'Choose another name.',
        );
      draft.members = draft.members.filter((each) => each.app !== name || this.appOf(each));
    });
  }

  amend(member: Member, changes: Partial<Member>): Promise<Member> {
    return this.#stored.change(({ members }) =>
      Object.assign(members.find(({ app }) => app === member.app) ?? { ...member }, changes),
    );
  }

  async drop({ app }: Member): Promise<void> {
    await this.#stored.change((draft) => (draft.members = draft.members.filter((each) => each.app !== app)));
  }

  parent({ id, name }: Named): Readonly<Parent> {
    const none = () => ({ variables: {}, inherit: [] });
    const known = this.#stored.value.parents.find(({ app_id }) => app_id === id);
    return known ?? { app: name, app_id: id, previews: none(), versions: none(), requests: [] };
  }

  changeParent<T>(app: Named, edit: (parent: Parent) => T): Promise<T> {
    return this.#stored.change((draft) => {
      const parent = structuredClone<Parent>(this.parent(app));
      draft.parents = [...draft.parents.filter((each) => each.app !== app.name), parent];
      return edit(parent);
    });
  }

  async forgetParent(name: string): Promise<void> {
    await this.#stored.change((draft) => (draft.parents = draft.parents.filter(({ app }) => app !== name)));
  }
}

function checkCap({ id, name, settings }: AppOperations, stream: Stream, live: Member[]): void {
  const family = familyOf(stream);
  const option = family === 'previews' ? 'max_previews' : 'max_version_groups';
  const { length } = live.filter((each) => each.parent_id === id && familyOf(each) === family);
  if (length < settings[option]) return;
  throw new GearError(
    'too_many_groups',
    `There is no room for ${stream.name}: ${option} is ${settings[option]}, and ${name} has ${length}.`,
    `Remove one with \`gear groups remove NAME -a ${name}\`, or allow more: gear config -a ${name} ${option} ${length + 1}`,
  );
}
