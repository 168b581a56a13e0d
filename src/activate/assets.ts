import type { Route } from '../balancer/balancer.ts';
import type { Gear } from '../gear/gear.ts';
import type { Deployment } from '../gear/state.ts';

/** The part of a route by which the router finds assets: the active deployment's, then the latest built or served. */
export function assetsOf({ state, paths }: Pick<Gear, 'state' | 'paths'>): Pick<Route, 'assets'> {
  const rank = ({ id, built, served }: Deployment): number =>
    id === state.active ? state.sequence + 1 : Math.max(built, served ?? 0);
  const assets = state.deployments
    .toSorted((a, b) => rank(b) - rank(a))
    .flatMap(({ id, dir, assets: declared }) =>
      declared ? [{ deployment: id, repo: paths.deployment(dir).checkout, paths: declared }] : [],
    );
  return assets.length > 0 ? { assets } : {};
}
