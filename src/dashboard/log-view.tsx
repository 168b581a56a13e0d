import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import { clock, plain } from './format.ts';

export interface LogLine {
  key: number;
  text: string;
}

/** Follows the end of the lines, unless the reader has scrolled away from it. */
export function LogView({ label, lines, empty }: { label: string; lines: LogLine[]; empty?: string }) {
  const box = useRef<HTMLDivElement>(null);
  const [following, setFollowing] = useState(true);
  const placed = useRef(0);
  useLayoutEffect(() => {
    const { current } = box;
    // The reader may have scrolled up since the last lines, with the event still to come.
    if (!current || !following || (current.scrollTop < placed.current && !isAtEnd(current))) return;
    current.scrollTop = current.scrollHeight;
    placed.current = current.scrollTop;
  });
  const follow = (): void => {
    placed.current = 0;
    setFollowing(true);
    box.current?.focus();
  };
  return (
    <div class="log-frame">
      <div
        ref={box}
        class="log"
        role="log"
        aria-live="off"
        aria-label={label}
        tabIndex={0}
        onScroll={({ currentTarget }) => setFollowing(isAtEnd(currentTarget))}
      >
        {lines.length === 0 && <div class="dim">{empty}</div>}
        {lines.map(({ key, text }) => (
          <Line key={key} text={text} />
        ))}
      </div>
      {!following && (
        <button type="button" class="slight" onClick={follow}>
          Go to the end
        </button>
      )}
    </div>
  );
}

function Line({ text }: { text: string }) {
  return useMemo(() => {
    const [, at = '', source, rest = ''] = /^(\d{4}-\S+Z) (.{1,120}?:) (.*)$/s.exec(text) ?? [];
    const time = Date.parse(at);
    if (Number.isNaN(time))
      return (
        <div class={text.startsWith('--> ') ? 'step' : text.startsWith(' !  ') ? 'notice' : undefined}>
          {plain(text)}
        </div>
      );
    return (
      <div>
        <time class="dim" dateTime={at} title={at}>
          {clock(time, true)}
        </time>{' '}
        <span class="source">{plain(source ?? '')}</span> {plain(rest)}
      </div>
    );
  }, [text]);
}

function isAtEnd({ scrollHeight, scrollTop, clientHeight }: HTMLElement): boolean {
  return scrollHeight - scrollTop - clientHeight < 8;
}
