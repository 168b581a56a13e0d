import { type AppConfig, areNested, readAppConfig } from '../../gear/app-config.ts';
import type { Plan } from './plan.ts';

/** An app's application.yml, with the shared paths of its plan where it says nothing of those paths itself. */
export function plannedConfig(repo: string, plan: Plan | undefined): AppConfig {
  const config = readAppConfig(repo);
  const added = (plan?.shared_paths ?? []).filter(
    (path) => !config.shared_paths.some((own) => areNested(path, own)),
  );
  return { ...config, shared_paths: [...config.shared_paths, ...added] };
}
