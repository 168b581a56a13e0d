import type { Shelf } from '../../base/shelf.ts';

export class Webhooks {
  constructor(_shelf: Shelf) {}

  async forget(_app: string): Promise<void> {}

  async close(): Promise<void> {}
}
