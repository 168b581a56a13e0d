/** What a director shares with its standbys. Each document is named by its path in the home. */
export interface Ledger {
  /** Throws unless this director may still give orders. */
  check(): void;
  put(name: string, text: string): Promise<void>;
  remove(name: string): Promise<void>;
  /** Resolves once every standby's edge follows what has been put, or has had its time. */
  followed(): Promise<void>;
}

const nothing = (): Promise<void> => Promise.resolve();

/** That of a director with no --store. */
export const UNSHARED: Ledger = { check: () => {}, put: nothing, remove: nothing, followed: nothing };

/** Has the id of a store's contents. A home with the same one is a copy of them. */
export const MARKER = 'store.json';
