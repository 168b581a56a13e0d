import { short } from './format.ts';
import { hueOf, type Release } from './releases.ts';

/** A deployment's id, in its colour. */
export function Chip({ id, releases }: { id: string; releases: Release[] }) {
  return (
    <code class={`chip ${hueOf(releases, id)}`} title={id}>
      {short(id)}
    </code>
  );
}
