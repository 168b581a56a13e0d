import { hostsOf, type Settings } from '../gear/settings.ts';
import type { Route } from '../protocol/router.ts';

/** What an app's options say of its route, at a gear and at an edge alike. */
export function faceOf(
  app: string,
  settings: Settings,
): Pick<Route, 'hosts' | 'hold_ms' | 'redirect' | 'maintenance'> {
  const {
    maintenance_message: message,
    maintenance_page: page,
    maintenance_retry_after: retry_after,
  } = settings;
  return {
    hosts: hostsOf(app, settings),
    hold_ms: settings.hold_timeout * 1000,
    redirect: settings.https_redirect,
    ...(settings.maintenance && { maintenance: { message, page, retry_after } }),
  };
}
