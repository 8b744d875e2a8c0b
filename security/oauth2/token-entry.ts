import { createHash } from 'node:crypto';
import { checkHeaders } from '../../core/http/headers';
import { isSearchParams } from '../../core/web-classes';
import { scopesOf, type OAuth2AuthenticatorOptions } from './oauth2-options';
import { grantOf, replacesForm } from './token-request';

/**
 * A key that differs wherever the provider would issue a different token. The client's secret is left out, so that
 * changing it loses nothing. Stored tokens are found by this key, so it must never change.
 */
export function defaultStoreKey(tokenURL: URL, options: OAuth2AuthenticatorOptions): string {
  const { clientId, parameters, tokenRequest } = options;
  const changes = typeof tokenRequest === 'object' ? tokenRequest : {};
  const { query, headers = {}, body } = changes;
  const grant = grantOf(options);
  const identity = [
    tokenURL.href,
    clientId,
    [...new Set(scopesOf(options))].sort(),
    sortedEntries(parameters),
    sortedEntries(query),
    replacesForm(changes) ? [sortedEntries(checkHeaders(headers)), sortedEntries(body) ?? body] : undefined,
    ...(grant ? [grant] : []),
  ];
  return `oauth2 ${tokenURL.host} ${createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 32)}`;
}

function sortedEntries(fields: unknown): [string, unknown][] | undefined {
  if (typeof fields !== 'object' || fields === null) return undefined;
  const entries: [string, unknown][] = isSearchParams(fields) ? [...fields] : Object.entries(fields);
  return entries.filter(([, value]) => value !== undefined).sort(([a], [b]) => Number(a > b) - Number(a < b));
}
