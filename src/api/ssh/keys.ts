import type { Server } from 'node:http';
import type { HomePaths } from '../../base/home.ts';
import type { Shelf } from '../../base/shelf.ts';
import type { Access } from '../access.ts';

export class Keys {
  constructor(_home: HomePaths, _shelf: Shelf, _user: string | undefined) {}

  accessOf(_id: string): Access | undefined {
    return undefined;
  }

  /** Makes `server` listen where SSH commands reach it. */
  async open(_server: Server): Promise<void> {}
}
