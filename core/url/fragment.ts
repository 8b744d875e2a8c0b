import { escapePartAfter } from './escape-part';
import { joinURL, splitURL } from './url-parts';

/** What follows the first `#`, as it is written. Undefined if there is no `#`. */
export function getFragment(url: string | URL): string | undefined {
  return splitURL(url).fragment;
}

/** Removes the fragment and its `#`. */
export function deleteFragment(url: string | URL): string {
  return joinURL(splitURL(url), { fragment: undefined });
}

/**
 * Adds URL text to the end of the fragment, with nothing between, or starts a fragment with it.
 *
 * @example appendFragment('page#part', '-2'); // 'page#part-2'
 */
export function appendFragment(url: string | URL, fragment: string): string {
  const parts = splitURL(url);
  const added = escapePartAfter('#', fragment, 'fragment');
  return joinURL(parts, added ? { fragment: (parts.fragment ?? '') + added } : {});
}
