const positions = new WeakMap<object, Map<string, number>>();

/**
 * `items.find` by id, for lists that are searched once for each of their items. A remembered position is checked
 * before it is believed, so the list may be changed freely.
 */
export function withId<T extends { id: string }>(items: readonly T[], id: string): T | undefined {
  const remembered = items[positions.get(items)?.get(id) ?? -1];
  if (remembered?.id === id) return remembered;
  const found = items.find((item) => item.id === id);
  if (found) positions.set(items, new Map(items.map((item, index) => [item.id, index])));
  return found;
}
