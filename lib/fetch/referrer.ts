import { checkOptions, oneOf } from '../../core/check-options';
import { invalidRequest } from '../../core/http-session-error';
import { tryURL } from '../../core/web-classes';

/** How much each policy tells the same origin, another origin, and an http server of an https referrer. */
const POLICIES = {
  '': ['url', 'origin', 'nothing'],
  'no-referrer': ['nothing', 'nothing', 'nothing'],
  'no-referrer-when-downgrade': ['url', 'url', 'nothing'],
  origin: ['origin', 'origin', 'origin'],
  'origin-when-cross-origin': ['url', 'origin', 'origin'],
  'same-origin': ['url', 'nothing', 'nothing'],
  'strict-origin': ['origin', 'origin', 'nothing'],
  'strict-origin-when-cross-origin': ['url', 'origin', 'nothing'],
  'unsafe-url': ['url', 'url', 'url'],
} as const;

const RULES = { referrerPolicy: oneOf(...Object.keys(POLICIES)) };

export interface Referrer {
  readonly url: URL;
  readonly policy: keyof typeof POLICIES;
}

/** Undefined if there is none to send, as for "about:client", which every `Request` has by default. */
export function readReferrer(init: Pick<RequestInit, 'referrer' | 'referrerPolicy'>): Referrer | undefined {
  const { referrer, referrerPolicy } = init;
  if (referrerPolicy) checkOptions({ referrerPolicy }, RULES, 'ERR_INVALID_REQUEST');
  if (!referrer) return undefined;
  const url = tryURL(referrer);
  if (!url) throw invalidRequest('the referrer must be an absolute URL, or empty.');
  return /^https?:$/.test(url.protocol) ? { url, policy: referrerPolicy ?? '' } : undefined;
}

/** The Referer header of a request to `target` (Referrer Policy §8.3). */
export function refererFor(target: URL, { url, policy }: Referrer): string | undefined {
  const [sameOrigin, crossOrigin, downgraded] = POLICIES[policy];
  const isDowngrade = url.protocol === 'https:' && target.protocol !== 'https:';
  const told = url.origin === target.origin ? sameOrigin : isDowngrade ? downgraded : crossOrigin;
  if (told === 'nothing') return undefined;
  const whole = url.origin + url.pathname + url.search;
  return told === 'url' && whole.length <= 4096 ? whole : `${url.origin}/`;
}
