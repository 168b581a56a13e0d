import { type FleetRecord, outOfRotation } from '../gear/record.ts';
import type { Route, Target } from '../protocol/router.ts';
import { faceOf } from './face.ts';

export interface EdgeRoute extends Route {
  /** A gear's `weight` is its share of the requests, from 1 (the default) to 256. The built-in router takes none. */
  targets: (Target & { weight?: number })[];
}

/** A stopped app's own gears answer 503, so it can be started with no director to tell the edge. */
export function edgeRoute(record: FleetRecord): EdgeRoute {
  const { app, settings, gears, keys, stamp } = record;
  const targets = gears.flatMap(({ id, address }) => (address ? [{ id, address }] : []));
  return {
    app,
    ...faceOf(app, settings),
    mode: targets.length > 0 ? 'serve' : 'closed',
    targets,
    pool: { key: keys.edge, rotation: { stamp: [stamp.term, stamp.serial], out: outOfRotation(record) } },
  };
}
