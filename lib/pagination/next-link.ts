import { HTTPSessionError } from '../../core/http-session-error';
import { firstValues, parseParameters } from '../../core/http/header-parameters';
import { trimBlanks } from '../../core/http/headers';
import type { HTTPResponse } from '../../core/http/http-response';
import { resolveReference } from '../../core/http/location';
import { tryURL } from '../../core/web-classes';

// Each is tried at one position only, and a failure gives up little, so a header is read in linear time.
const TARGET = /[\s,]*<([^<>]*)>/y;
const UNREADABLE = /[\s,]*[^,]*/y;

/** Where the response's Link header says that the next page is (RFC 8288 §3). */
export function nextLink(response: HTTPResponse): URL | undefined {
  const header = response.headers.link ?? '';
  let position = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = position;
    const match = pattern.exec(header);
    if (match) position = pattern.lastIndex;
    return match;
  };

  let skipped = '';
  while (position < header.length) {
    const target = take(TARGET)?.[1];
    if (target === undefined) {
      skipped += take(UNREADABLE)![0];
      continue;
    }
    const parameters = parseParameters('link', header, position);
    position = parameters.at(-1)?.end ?? position;
    // Only the first rel counts (§3.3).
    if (isNextPage(firstValues(parameters), response)) return resolveReference(trimBlanks(target), response);
  }
  // To take this for the last page would lose the rest without a word.
  if (!/\bnext\b/i.test(skipped)) return undefined;
  const reason = 'the Link header names a next page, but is malformed. Read it yourself with the next option.';
  throw new HTTPSessionError('ERR_DECODE', reason, { response });
}

function isNextPage(parameters: ReadonlyMap<string, string | undefined>, { url }: HTTPResponse): boolean {
  if (!parameters.get('rel')?.toLowerCase().split(/\s+/).includes('next')) return false;
  // An anchor can make it a link from some other resource (§3.2).
  const anchor = parameters.get('anchor');
  return !anchor || tryURL(anchor, url.href)?.href === url.href;
}
