import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Action } from './actions.ts';
import { Chip } from './chip.tsx';
import { Text } from './parts.tsx';
import type { Release } from './releases.ts';

interface Props {
  action: Action;
  /** Whether the app has changed since the question was put. */
  outdated: boolean;
  releases: Release[];
  onAnswer: (confirmed: boolean) => void;
}

/** The browser's own modal dialog keeps the focus inside, closes on Escape, and gives the focus back. */
export function Confirm({ action, outdated, releases, onAnswer }: Props) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const side = (label: string, id: string | undefined) =>
    id && (
      <div>
        <dt>{label}</dt>
        <dd>
          <Chip id={id} releases={releases} />{' '}
          <Text of={releases.find((release) => release.id === id)?.title ?? ''} />
        </dd>
      </div>
    );
  return (
    <dialog
      ref={dialog}
      role="alertdialog"
      aria-labelledby="question"
      aria-describedby="effect"
      onClose={(event) => onAnswer(event.currentTarget.returnValue === 'yes')}
    >
      <h2 id="question">{action.question}</h2>
      <p id="effect">{action.effect}</p>
      {action.change && (
        <dl class="change">
          {side('From', action.change.from)}
          {side('To', action.change.to)}
        </dl>
      )}
      {outdated && (
        <p class="note warn" role="alert">
          The app has changed since this was asked. Cancel, and look again.
        </p>
      )}
      <div class="buttons">
        <button type="button" autofocus onClick={() => dialog.current?.close()}>
          Cancel
        </button>
        <button
          type="button"
          class={action.route === 'abort' ? 'danger' : 'primary'}
          disabled={outdated}
          onClick={() => dialog.current?.close('yes')}
        >
          {action.verb}
        </button>
      </div>
    </dialog>
  );
}
