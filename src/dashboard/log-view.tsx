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
  // Only the reader scrolls up, so that is told from a box that has grown or wraps anew.
  const keepPlace = (): void => {
    const { current } = box;
    if (!current) return;
    const stays = isAtEnd(current) || (following && current.scrollTop >= placed.current);
    if (stays) current.scrollTop = current.scrollHeight;
    placed.current = current.scrollTop;
    setFollowing(stays);
  };
  useLayoutEffect(keepPlace);
  const follow = (): void => {
    placed.current = 0;
    setFollowing(true);
    box.current?.focus();
  };
  return (
    <div class="log-frame">
      <div
        ref={box}
        class={following ? 'log following' : 'log'}
        role="log"
        aria-live="off"
        aria-label={label}
        tabIndex={0}
        onScroll={keepPlace}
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
