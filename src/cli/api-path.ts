export function appPath(name: string): string {
  return `/v1/apps/${segment(name)}`;
}

/** A user's word as one part of a route's path. "", "." and ".." would lead to another route. */
export function segment(word: string): string {
  return encodeURIComponent(word.replace(/^\.*$/, '$& '));
}

export function idQuery(id: string | undefined): string {
  return id === undefined ? '' : `?id=${encodeURIComponent(id)}`;
}
